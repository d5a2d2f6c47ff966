"""One pass of a page scan over the node's DRAM, a slice at a time. A scan has two: one marks, and one demotes."""

from collections import deque
from collections.abc import Callable, Collection, Sequence

from memoffload.ratelimit import TokenBucket
from memoffload.units import HUGE_PAGE
from memoffload_agent.far.migrate import Migrator
from memoffload_agent.kernel.damon import Damon

_MAX_SLICE = 8 << 30
_MAX_SLICES = 1024
_SECONDS_A_ROUND = 2.0
_DAMON_LATENCY = 0.2  # The seconds of each slice that are spent waiting for DAMON, and are not charged as CPU time.


class ScanPass:
    def __init__(self, migrator: Migrator, clock: Callable[[], float]) -> None:
        self._clock = clock
        dram = ((number, node) for number, node in migrator.nodes.items() if number in migrator.topology.dram)
        self._left = deque((number, span) for number, node in dram for span in node.spans)  # Physical addresses.
        self._min_slice = max(sum(len(span) for _, span in self._left) // _MAX_SLICES, HUGE_PAGE)

    @property
    def done(self) -> bool:
        return not self._left

    def advance(
        self,
        damon: Damon,
        migrator: Migrator,
        cpu: TokenBucket,
        cgroups: Sequence[str],
        destinations: Collection[int],
        max_bytes: int,
    ) -> int:
        """Returns the bytes demoted. With no destinations it only marks pages.

        DAMON demotes every idle page of a slice, so a slice is no larger than what may still move, down to a minimum.
        """
        demoted, deadline = 0, self._clock() + _SECONDS_A_ROUND
        while self._left and demoted < max_bytes and cpu.open:
            if (started := self._clock()) >= deadline or migrator.should_stop():
                break
            origin, span = self._left.popleft()
            size = min(max(max_bytes - demoted, self._min_slice), _MAX_SLICE) // HUGE_PAGE * HUGE_PAGE
            if span[size:]:
                self._left.appendleft((origin, span[size:]))
            destination = migrator.destination(origin, destinations, self._min_slice)
            if destination is not None:
                moved = damon.scan_pages(span[:size], cgroups, destination)
                migrator.account(origin, destination, moved)
                demoted += moved
            elif not destinations:
                damon.scan_pages(span[:size], cgroups, None)
            cpu.spend(max(0, self._clock() - started - _DAMON_LATENCY))
        return demoted
