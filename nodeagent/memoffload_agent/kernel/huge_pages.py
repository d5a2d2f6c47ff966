"""Finds, splits and joins the transparent huge pages of another process. A *range* is the number of an aligned 2Mi."""

import errno
import itertools
import os
import re
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from memoffload.units import HUGE_PAGE
from memoffload_agent.kernel import files, swap_in

_SMALL_IN_HUGE = HUGE_PAGE // files.PAGE
_COLD, _PAGEOUT, _COLLAPSE = 20, 21, 25
# The process has unmapped or locked the range, or the kernel has no huge page to spare, or is too old to join one.
_REFUSALS = (errno.ENOMEM, errno.EINVAL, errno.EAGAIN, errno.EBUSY, errno.EINTR)
_PRESENT, _SWAPPED, _EXCLUSIVE = 0x80, 0x40, 0x01  # In the last byte of an entry of pagemap.
_PRIVATE_ANONYMOUS = re.compile(rb"([0-9a-f]+)-([0-9a-f]+) (?:rw.p \S+ \S+ (0) )?")
_LEAST_HUGE_SHARE = 1 / 8  # Of a mapping's memory. Below it, most of its ranges would be tried for nothing.
# Each range of a mapping costs a read, resident or not, and a sanitizer's mapping has millions.
_MOST_SPARSENESS = 64


class Range(NamedTuple):
    """One byte of pagemap for each small page."""

    entries: bytes

    @property
    def could_be_huge(self) -> bool:
        """A range with a hole is no huge page, and the kernel splits none that is shared with a forked process."""
        kinds = set(self.entries)
        is_whole = len(self.entries) == _SMALL_IN_HUGE and all(each & (_PRESENT | _SWAPPED) for each in kinds)
        return is_whole and any(each & (_EXCLUSIVE | _SWAPPED) for each in kinds)

    @property
    def has_swapped(self) -> bool:
        return any(each & _SWAPPED for each in set(self.entries))

    @property
    def own_pages(self) -> list[int]:
        """Those in RAM that no other process maps. A split replaces pages of zeros with the shared zero page."""
        return [index for index, each in enumerate(self.entries) if each & _EXCLUSIVE]


class Process(swap_in.Process):
    def huge_ranges(self, known: Collection[int]) -> Iterator[int]:
        """The ranges of each private mapping that has many huge pages, or has one of the `known` ranges."""
        with self._explained(), self._opened("smaps") as smaps, os.fdopen(smaps, "rb", closefd=False) as lines:
            return itertools.chain(*mappings(lines, known))

    def read_ranges(self, numbers: Iterable[int]) -> Iterator[tuple[int, Range]]:
        with self._explained(), self._opened("pagemap") as pagemap:
            for number in numbers:
                yield number, Range(os.pread(pagemap, _SMALL_IN_HUGE * 8, number * _SMALL_IN_HUGE * 8)[7::8])

    def split(self, number: int) -> None:
        """Advice on a part of a huge page splits it. This advice does no more than move that part to an older list."""
        self._advise([range(number * HUGE_PAGE, number * HUGE_PAGE + files.PAGE)], _COLD, _REFUSALS)

    def page_out(self, number: int, index: int) -> None:
        start = number * HUGE_PAGE + index * files.PAGE
        self._advise([range(start, start + files.PAGE)], _PAGEOUT, _REFUSALS)

    def join(self, number: int) -> None:
        self._advise([range(number * HUGE_PAGE, (number + 1) * HUGE_PAGE)], _COLLAPSE, _REFUSALS)


def mappings(smaps: Iterable[bytes], known: Collection[int]) -> Iterator[range]:
    ranges, resident = range(0), 0
    for line in smaps:
        if heading := _PRIVATE_ANONYMOUS.match(line):
            start, end = int(heading[1], 16), int(heading[2], 16)
            ranges = range(-(-start // HUGE_PAGE), end // HUGE_PAGE) if heading[3] else range(0)
        elif ranges and line.startswith(b"Rss:"):
            resident = int(line.split()[1])
        elif ranges and resident and line.startswith(b"AnonHugePages:"):
            has_many = int(line.split()[1]) >= resident * _LEAST_HUGE_SHARE
            is_sparse = len(ranges) * HUGE_PAGE > (resident << 10) * _MOST_SPARSENESS
            if not is_sparse and (has_many or any(each in ranges for each in known)):
                yield ranges
