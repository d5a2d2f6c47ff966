"""Reads and clears the accessed bits of another process's page tables, through smaps and clear_refs."""

import os
import re
from collections.abc import Iterable
from typing import NamedTuple

from memoffload_agent.kernel import files, swap_in

_HEADING = re.compile(rb"[0-9a-f]+-[0-9a-f]+ \S{3}(\S) \S+ (\w+):")
_FIELDS = (b"Rss:", b"Pss:", b"Referenced:", b"Anonymous:")  # In the order in which smaps has them.


class Use(NamedTuple):
    """Bytes in RAM. Processes that share a page divide its size, but each that uses it counts all of it as used."""

    anon: int = 0  # Shared memory included.
    used_anon: int = 0
    used: int = 0


class Process(swap_in.Process):
    def count_used(self) -> Use:
        with self._explained(), self._opened("smaps") as smaps, os.fdopen(smaps, "rb", closefd=False) as lines:
            return parse(lines)

    def clear(self) -> None:
        """This holds the process's mmap lock while it walks the page tables."""
        with self._explained():
            files.write_once("clear_refs", "1", self._directory)


def parse(smaps: Iterable[bytes]) -> Use:
    """smaps has one sum of referenced pages for a mapping. With both kinds, they are taken to be anonymous."""
    anon = used_anon = used = 0
    is_shared_memory, sizes = False, []
    for line in smaps:
        if line.startswith(_FIELDS):
            sizes.append(int(line.split()[1]) * 1024)
        elif heading := _HEADING.match(line):
            is_shared_memory, sizes = heading.groups() == (b"s", b"00"), []  # A tmpfs has no block device.
        if len(sizes) == len(_FIELDS):
            (resident, share, referenced, private), sizes = sizes, []
            needs_swap = resident if is_shared_memory else private
            anon += share * needs_swap // max(1, resident)
            used_anon, used = used_anon + min(referenced, needs_swap), used + referenced
    return Use(anon, used_anon, used)
