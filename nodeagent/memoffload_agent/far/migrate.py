"""Moves regions between the tiers, inside the room that each NUMA node has."""

import itertools
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress

from memoffload.tiering.regions import Region
from memoffload_agent.far import region_map as census_
from memoffload_agent.kernel import files, numa, process
from memoffload_agent.kernel import host as host_

_BATCH = (8 << 20) // files.PAGE  # Each call interrupts every CPU, and a larger one would hold more pages at once.


class Mover:
    """Lives for one round."""

    def __init__(self, paths: host_.Paths, topology: numa.Topology, hurried: Callable[[], bool]) -> None:
        self.topology, self.hurried, self._sys = topology, hurried, paths.sys
        self.nodes = numa.nodes(paths.proc)
        self._rooms = {number: node.room for number, node in self.nodes.items()}

    def room(self, nodes: Iterable[int]) -> int:
        return sum(max(0, self._rooms.get(each, 0)) for each in nodes)

    def destination(self, origin: int, candidates: Collection[int], size: int) -> int | None:
        """The closest, so that a page stays with its socket."""
        nearest = numa.by_distance(self._sys, origin, candidates)
        return next((each for each in nearest if self.room([each]) >= size), None)

    def book(self, origin: int, destination: int, size: int) -> None:
        self._rooms[origin] = self._rooms.get(origin, 0) + size
        self._rooms[destination] -= size

    def move(self, census: census_.Census, regions: Iterable[Region], *, sink: bool) -> int:
        """Returns the bytes that the kernel then shows on the other side."""
        moved = 0
        for pid, group in itertools.groupby(sorted(regions, key=lambda each: each.pid), lambda each: each.pid):
            with suppress(process.ExitedError):
                moved += self._move_own(census.processes[pid], list(group), sink=sink)
        return moved

    def _move_own(self, owner: process.Process, regions: list[Region], *, sink: bool) -> int:
        near, far = self.topology.near, self.topology.far
        origins, destinations = (near, far) if sink else (far, near)
        destinations &= owner.allowed_nodes()
        batches: dict[int, list[int]] = {}
        before = {}
        for region in regions:
            if self.hurried() or self.room(destinations) < min(len(region.span), _BATCH * files.PAGE):
                break
            nodes = owner.nodes_of(census_.pages(region.span))
            before[region] = census_.tally(nodes, far, len(region.span))[1]
            for address, node in zip(census_.pages(region.span), nodes, strict=True):
                if node in origins:
                    batches.setdefault(node, []).append(address)
                    if len(batches[node]) == _BATCH:
                        self._send(owner, node, batches.pop(node), destinations)
        for node, batch in batches.items():
            self._send(owner, node, batch, destinations)
        for region in before:
            region.near, region.far = census_.tally(owner.nodes_of(census_.pages(region.span)), far, len(region.span))
            if sink:
                region.near = 0  # What stayed is pinned or shared, and must not head the queue until the next census.
        return sum(abs(region.far - earlier) for region, earlier in before.items())

    def _send(self, owner: process.Process, origin: int, batch: list[int], destinations: Collection[int]) -> None:
        size = len(batch) * files.PAGE
        if (destination := self.destination(origin, destinations, size)) is not None:
            # A page that a fork shares may be hot in the other process, so it only ever rises.
            owner.move(batch, destination, shared_too=destination in self.topology.near)
            self.book(origin, destination, size)
