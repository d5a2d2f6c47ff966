"""Migrates regions between DRAM and far memory, inside the room that each NUMA node has."""

import itertools
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress

from memoffload.tiering.regions import Region
from memoffload_agent.far.region_map import RegionMap, pages, split_by_tier
from memoffload_agent.kernel import files, numa
from memoffload_agent.kernel.host import Paths
from memoffload_agent.kernel.process import ExitedError, Process

# Each call of move_pages(2) interrupts every CPU, but a larger batch would keep more pages from the workload at once.
_BATCH_PAGES = (8 << 20) // files.PAGE


class Migrator:
    """Lasts for one round: it reads each NUMA node's room once, and then counts its own migrations."""

    def __init__(self, paths: Paths, topology: numa.Topology, should_stop: Callable[[], bool]) -> None:
        self.topology, self.should_stop, self._sys = topology, should_stop, paths.sys
        self.nodes = numa.nodes(paths.proc)
        self._rooms = {number: node.room for number, node in self.nodes.items()}

    def room(self, nodes: Iterable[int]) -> int:
        return sum(max(0, self._rooms.get(each, 0)) for each in nodes)

    def destination(self, origin: int, candidates: Collection[int], size: int) -> int | None:
        """The closest NUMA node that has room, so that a page stays with its socket."""
        closest_first = numa.by_distance(self._sys, origin, candidates)
        return next((each for each in closest_first if self.room([each]) >= size), None)

    def account(self, origin: int, destination: int, size: int) -> None:
        self._rooms[origin] = self._rooms.get(origin, 0) + size
        self._rooms[destination] -= size

    def demote(self, region_map: RegionMap, regions: Iterable[Region]) -> int:
        """Returns the bytes that the kernel then shows to have moved."""
        return self._migrate(region_map, regions, demote=True)

    def promote(self, region_map: RegionMap, regions: Iterable[Region]) -> int:
        """Returns the bytes that the kernel then shows to have moved."""
        return self._migrate(region_map, regions, demote=False)

    def _migrate(self, region_map: RegionMap, regions: Iterable[Region], *, demote: bool) -> int:
        moved = 0
        for pid, group in itertools.groupby(sorted(regions, key=lambda each: each.pid), lambda each: each.pid):
            with suppress(ExitedError):
                moved += self._migrate_process(region_map.processes[pid], list(group), demote=demote)
        return moved

    def _migrate_process(self, process: Process, regions: list[Region], *, demote: bool) -> int:
        dram, far = self.topology.dram, self.topology.far
        origins, destinations = (dram, far) if demote else (far, dram)
        destinations &= process.allowed_nodes()
        batches: dict[int, list[int]] = {}  # The addresses to move, by the NUMA node on which they are.
        far_before = {}
        for region in regions:
            if self.should_stop() or self.room(destinations) < min(len(region.span), _BATCH_PAGES * files.PAGE):
                break
            nodes = process.nodes_of(pages(region.span))
            far_before[region] = split_by_tier(nodes, far, len(region.span))[1]
            for address, node in zip(pages(region.span), nodes, strict=True):
                if node in origins:
                    batches.setdefault(node, []).append(address)
                    if len(batches[node]) == _BATCH_PAGES:
                        self._move_batch(process, node, batches.pop(node), destinations)
        for node, batch in batches.items():
            self._move_batch(process, node, batch, destinations)
        for region in far_before:
            region.dram, region.far = split_by_tier(process.nodes_of(pages(region.span)), far, len(region.span))
            if demote:
                # Pages that stayed are pinned or shared. They must not be chosen again until the map is rebuilt.
                region.dram = 0
        return sum(abs(region.far - earlier) for region, earlier in far_before.items())

    def _move_batch(self, process: Process, origin: int, batch: list[int], destinations: Collection[int]) -> None:
        size = len(batch) * files.PAGE
        if (destination := self.destination(origin, destinations, size)) is not None:
            # A page that is shared after a fork may be hot in the other process, so it is promoted but never demoted.
            process.move(batch, destination, shared_too=destination in self.topology.dram)
            self.account(origin, destination, size)
