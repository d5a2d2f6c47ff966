"""One pass of the page-by-page sieve over the node's DRAM, a slice at a time."""

import time
from collections import deque
from collections.abc import Collection, Sequence

from memoffload.ratelimit import TokenBucket
from memoffload.units import HUGE_PAGE
from memoffload_agent.far import migrate as mover_
from memoffload_agent.kernel import damon as damon_

_LARGEST_SLICE = 8 << 30
_MOST_SLICES = 1024
_SECONDS_A_ROUND = 2.0
_WAIT_FOR_DAMON = 0.2  # Of each slice's time, which is not work.


class Pass:
    def __init__(self, mover: mover_.Mover) -> None:
        near = ((number, node) for number, node in mover.nodes.items() if number in mover.topology.near)
        self._left = deque((number, span) for number, node in near for span in node.spans)
        self._least = max(sum(len(span) for _, span in self._left) // _MOST_SLICES, HUGE_PAGE)

    @property
    def done(self) -> bool:
        return not self._left

    def advance(
        self,
        damon: damon_.Damon,
        mover: mover_.Mover,
        cpu: TokenBucket,
        cgroups: Sequence[str],
        destinations: Collection[int],
        most: int,
    ) -> int:
        """With no destinations it only marks. A slice is as small as what may still move, down to a least size."""
        moved, ends = 0, time.monotonic() + _SECONDS_A_ROUND
        while self._left and moved < most and cpu.open and (started := time.monotonic()) < ends and not mover.hurried():
            origin, span = self._left.popleft()
            size = min(max(most - moved, self._least), _LARGEST_SLICE) // HUGE_PAGE * HUGE_PAGE
            if span[size:]:
                self._left.appendleft((origin, span[size:]))
            destination = mover.destination(origin, destinations, self._least)
            if destination is not None:
                mover.book(origin, destination, sunk := damon.sweep(span[:size], cgroups, destination))
                moved += sunk
            elif not destinations:
                damon.sweep(span[:size], cgroups, None)
            cpu.spend(max(0, time.monotonic() - started - _WAIT_FOR_DAMON))
        return moved
