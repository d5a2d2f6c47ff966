"""Cuts a container's anonymous memory into regions, and finds out on which side each lies."""

import bisect
import copy
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from memoffload.tiering.regions import Region
from memoffload.units import HUGE_PAGE
from memoffload_agent.kernel import cgroup as cgroup_
from memoffload_agent.kernel import files, process

_LEAST_SIZE = max(64 << 10, files.PAGE)
_LOOKED_AT = 16  # Pages of each region.
_MOST_EMPTY = 16  # Regions looked at for each that is kept: address space can be far larger than memory.
_MOST_PROCESSES = 512


def pages(span: range) -> range:
    return span[:: files.PAGE]


def tally(nodes: Sequence[int], far_nodes: Collection[int], size: int) -> tuple[int, int]:
    """The bytes in DRAM and in far memory, if those are the nodes of evenly spread pages of that many bytes."""
    far = sum(map(nodes.count, far_nodes))
    return (sum(node >= 0 for node in nodes) - far) * size // len(nodes), far * size // len(nodes)


class Census:
    def __init__(self, proc: Path, far_nodes: Collection[int]) -> None:
        self._proc, self.far_nodes = proc, far_nodes
        self.processes: dict[int, process.Process] = {}
        self.regions: list[Region] = []  # In the order of processes and addresses.
        self._size = 0

    def take(self, members: Sequence[cgroup_.Cgroup], anon: int, huge: int, most: int) -> None:
        """A region that was known keeps its rank, and hands it on if it is cut anew."""
        found = sorted((pid, number) for number, member in enumerate(members) for pid in process.pids(member))
        self.processes, ranges = {}, {}
        for pid, number in found[:_MOST_PROCESSES]:
            with suppress(process.ExitedError):
                ranges[pid] = (each := process.Process(self._proc, pid, members[number])).ranges()
                self.processes[pid] = each
        # A huge page has one accessed bit, and moves as one.
        least = HUGE_PAGE if huge > anon / 2 else _LEAST_SIZE
        mapped = sum(len(span) for spans in ranges.values() for span in spans)
        needed = max(anon, mapped // _MOST_EMPTY) // most
        if not max(least, needed * 0.8) <= self._size <= max(least, 4 * needed):
            self._size = max(least, 1 << needed.bit_length())
        regions = sorted(self._count(ranges), key=lambda each: -each.near - each.far)[: 2 * most]
        self.regions = self._with_history(sorted(regions, key=_place))

    def _count(self, ranges: Mapping[int, list[range]]) -> Iterator[Region]:
        for pid, spans in ranges.items():
            cells = [cell for span in spans for cell in self._cut(span)]
            looks = list(map(_spread, cells))
            with suppress(process.ExitedError):
                nodes, passed = self.processes[pid].nodes_of(address for look in looks for address in look), 0
                for cell, look in zip(cells, looks, strict=True):
                    near, far = tally(nodes[passed : passed + len(look)], self.far_nodes, len(cell))
                    passed += len(look)
                    if near or far:
                        yield Region(pid, cell, near, far)

    def _cut(self, span: range) -> Iterator[range]:
        for start in range(span.start - span.start % self._size, span.stop, self._size):
            yield range(max(start, span.start), min(start + self._size, span.stop))

    def _with_history(self, regions: list[Region]) -> list[Region]:
        places = [_place(each) for each in self.regions]
        for number, new in enumerate(regions if places else ()):
            old = self.regions[bisect.bisect(places, _place(new)) - 1]
            if old.pid != new.pid or new.span.start not in old.span:
                continue
            if old.near and not new.near and _spread(new.span).step > files.PAGE:
                new.near = files.PAGE  # Its one hot page may have been missed. The next move counts exactly.
            if old.span == new.span:
                old.near, old.far, regions[number] = new.near, new.far, old
            else:
                new.rank, new.writes = copy.copy(old.rank), old.writes
        return regions


def _spread(span: range) -> range:
    """An odd stride, so that a layout of powers of two is not always met at the same spot."""
    return pages(span)[:: max(len(pages(span)) // _LOOKED_AT - 1, 1) | 1]


def _place(region: Region) -> tuple[int, int]:
    return region.pid, region.span.start
