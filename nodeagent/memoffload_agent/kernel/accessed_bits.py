"""Reads and clears the accessed bits of another process's page tables, through smaps and clear_refs."""

import operator
import os
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from memoffload_agent.kernel import files, swap_in

_HEADING = re.compile(rb"[0-9a-f]+-[0-9a-f]+ \S{3}(\S) \S+ (\w+):")
_FIELDS = (b"Rss:", b"Pss:", b"Referenced:", b"Anonymous:", b"LazyFree:", b"Locked:")  # In the order of smaps.


class Use(NamedTuple):
    """Bytes in RAM. Processes that map the same page each count their share of it, so uses can be added up."""

    private: int = 0  # Anonymous memory that could be offloaded.
    idle_private: int = 0
    idle_shared: int = 0  # Of shared mappings with no block device. That is tmpfs, but also NFS, FUSE and btrfs.
    used: int = 0  # Of every kind.

    def idle_anon(self, anon: int, shared: int) -> int:
        """For a whole cgroup, of whose `anon` bytes in reach of reclaim `shared` are shared memory."""
        return self.idle_private + max(0, min(self.idle_shared, shared, anon - self.private))

    def plus(self, other: "Use") -> "Use":
        return Use(*map(operator.add, self, other))


class Process(swap_in.Process):
    def count_used(self) -> Use:
        with self._explained(), self._opened("smaps") as smaps, os.fdopen(smaps, "rb", closefd=False) as lines:
            return parse(lines)

    def clear(self) -> None:
        """This holds the process's mmap lock while it walks the page tables."""
        with self._explained():
            files.write_once("clear_refs", "1", self._directory)


def parse(smaps: Iterable[bytes]) -> Use:
    use, may_be_tmpfs, sizes = Use(), False, []
    for line in smaps:
        if line.startswith(_FIELDS):
            sizes.append(int(line.split()[1]) * 1024)
        elif heading := _HEADING.match(line):
            may_be_tmpfs, sizes = heading.groups() == (b"s", b"00"), []
        if len(sizes) == len(_FIELDS):
            use, sizes = use.plus(_of_mapping(sizes, may_be_tmpfs=may_be_tmpfs)), []
    return use


def _of_mapping(sizes: Sequence[int], *, may_be_tmpfs: bool) -> Use:
    """smaps has one sum of referenced pages for a mapping. Where it has both kinds, they are taken to be anonymous."""
    resident, share, referenced, anonymous, lazily_freed, locked = sizes
    private = 0 if locked else max(0, anonymous - lazily_freed)
    shared = resident if may_be_tmpfs and not locked else 0
    whole = private, max(0, private - referenced), max(0, shared - referenced), referenced
    return Use(*(size * share // max(1, resident) for size in whole))
