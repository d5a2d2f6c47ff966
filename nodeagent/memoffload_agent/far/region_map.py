"""Cuts a container's anonymous memory into regions, and estimates how much of each is in DRAM and in far memory."""

import bisect
import copy
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from memoffload.tiering.regions import Region
from memoffload.units import HUGE_PAGE
from memoffload_agent.kernel import files
from memoffload_agent.kernel.cgroup import Cgroup
from memoffload_agent.kernel.process import ExitedError, Process, pids

_MIN_REGION_SIZE = max(64 << 10, files.PAGE)
# The size of the regions is kept while it is between these multiples of the ideal size.
_KEEP_SIZE_FROM, _KEEP_SIZE_TO = 0.6, 3
_MAX_OVERSHOOT = 2  # Small mappings add regions, so up to this many times the wanted number are kept.
_PAGES_CHECKED = 16  # Of each region.
# An address space can be far larger than its memory. At most this many regions are checked for each that is wanted.
_MAX_SPARSENESS = 16
_MAX_PROCESSES = 512


def pages(span: range) -> range:
    return span[:: files.PAGE]


def split_by_tier(nodes: Sequence[int], far_nodes: Collection[int], size: int) -> tuple[int, int]:
    """The bytes of a span in DRAM and in far memory, given the NUMA nodes of pages that are spread evenly over it."""
    far = sum(map(nodes.count, far_nodes))
    return (sum(node >= 0 for node in nodes) - far) * size // len(nodes), far * size // len(nodes)


class RegionMap:
    def __init__(self, proc: Path, far_nodes: Collection[int]) -> None:
        self._proc, self.far_nodes = proc, far_nodes
        self.processes: dict[int, Process] = {}
        self.regions: list[Region] = []  # In the order of PIDs and addresses.
        self._region_size = 0

    def rebuild(self, members: Sequence[Cgroup], anon: int, huge: int, wanted: int) -> None:
        """Cuts about `wanted` regions. Each keeps the rank of the earlier region in which it starts."""
        found = sorted((pid, number) for number, member in enumerate(members) for pid in pids(member))
        self.processes, ranges = {}, {}
        for pid, number in found[:_MAX_PROCESSES]:
            with suppress(ExitedError):
                process = Process(self._proc, pid, members[number])
                ranges[pid] = process.ranges()
                self.processes[pid] = process
        # A huge page has one accessed bit and migrates as a whole, so a smaller region would tell nothing more.
        min_size = HUGE_PAGE if huge > anon / 2 else _MIN_REGION_SIZE
        mapped = sum(len(span) for spans in ranges.values() for span in spans)
        ideal = max(anon, mapped // _MAX_SPARSENESS) // wanted
        if not max(min_size, ideal * _KEEP_SIZE_FROM) <= self._region_size <= max(min_size, ideal * _KEEP_SIZE_TO):
            self._region_size = max(min_size, 1 << round(math.log2(max(ideal, 1))))
        fullest_first = sorted(self._resident_regions(ranges), key=lambda each: -each.dram - each.far)
        self.regions = self._with_history(sorted(fullest_first[: _MAX_OVERSHOOT * wanted], key=_position))

    def _resident_regions(self, ranges: Mapping[int, list[range]]) -> Iterator[Region]:
        for pid, mappings in ranges.items():
            spans = [span for mapping in mappings for span in self._cut(mapping)]
            checked = list(map(_pages_to_check, spans))
            with suppress(ExitedError):
                nodes, passed = self.processes[pid].nodes_of(itertools.chain.from_iterable(checked)), 0
                for span, addresses in zip(spans, checked, strict=True):
                    dram, far = split_by_tier(nodes[passed : passed + len(addresses)], self.far_nodes, len(span))
                    passed += len(addresses)
                    if dram or far:
                        yield Region(pid, span, dram, far)

    def _cut(self, mapping: range) -> Iterator[range]:
        for start in range(mapping.start - mapping.start % self._region_size, mapping.stop, self._region_size):
            yield range(max(start, mapping.start), min(start + self._region_size, mapping.stop))

    def _with_history(self, regions: list[Region]) -> list[Region]:
        positions = [_position(each) for each in self.regions]
        for number, new in enumerate(regions if positions else ()):
            old = self.regions[bisect.bisect(positions, _position(new)) - 1]
            if old.pid != new.pid or new.span.start not in old.span:
                continue
            if old.dram and not new.dram and _pages_to_check(new.span).step > files.PAGE:
                # Its only page in DRAM may be one that was not checked. Its next migration checks every page.
                new.dram = files.PAGE
            if old.span == new.span:
                old.dram, old.far, regions[number] = new.dram, new.far, old
            else:
                new.rank, new.writes = copy.copy(old.rank), old.writes
        return regions


def _pages_to_check(span: range) -> range:
    """The stride is odd, so that data laid out in powers of two is not always met at the same offset."""
    return pages(span)[:: max(len(pages(span)) // _PAGES_CHECKED - 1, 1) | 1]


def _position(region: Region) -> tuple[int, int]:
    return region.pid, region.span.start
