"""Two histograms of a container's anonymous memory, over the cold ages that it could be given.

For each threshold, the first has the bytes that have been idle that long, in RAM or out of it. The second has the
bytes a minute that would refault if all of those were offloaded. docs/controller.md has the method and its error.
"""

import math
from collections import deque
from collections.abc import Sequence

from memoffload.control.idle.age_buckets import AgeBuckets, Reaccess
from memoffload.control.idle.scan import IdleScan
from memoffload.control.parameters import Parameters
from memoffload.units import HOUR, MINUTE

# This is no parameter, because the thresholds are label values of the metrics that the autotuner reads.
LONGEST_THRESHOLD = 8.0 * HOUR


def thresholds(scan_period: float) -> tuple[float, ...]:
    """Doublings of the scan period, ending at eight hours."""
    doublings = math.ceil(math.log2(LONGEST_THRESHOLD / scan_period))
    return (*(scan_period * 2**doubling for doubling in range(doublings)), LONGEST_THRESHOLD)


class Histograms:
    def __init__(self, scan_period: float, parameters: Parameters) -> None:
        self._nearly = parameters.nearly
        self.thresholds = thresholds(scan_period)
        self.idle: tuple[int, ...] = ()
        # Bytes a minute that were used again while still in RAM, by each of the last two scans.
        self.reaccessed: list[tuple[float, ...]] = []
        self._refaults: deque[tuple[float, Reaccess]] = deque()

    @property
    def recent_refaults(self) -> list[Reaccess]:
        """What really refaulted in the last minute."""
        return [each for _, each in self._refaults]

    def refaults(self) -> tuple[float, ...]:
        """Empty until the first scan."""
        foreseen = tuple(max(rates) for rates in zip(*self.reaccessed, strict=True))
        if not foreseen or not self._refaults:
            return foreseen
        return tuple(a + b for a, b in zip(foreseen, self._by_threshold(self.recent_refaults), strict=True))

    def count_idle(self, buckets: AgeBuckets, now: float) -> None:
        self.idle = tuple(buckets.idle_for(threshold * self._nearly, now) for threshold in self.thresholds)

    def count_refaults(self, refaults: Sequence[Reaccess], now: float) -> None:
        self._refaults.extend((now, each) for each in refaults)
        while self._refaults and self._refaults[0][0] <= now - MINUTE:
            self._refaults.popleft()

    def count_scan(self, scan: IdleScan, reaccessed: Sequence[Reaccess]) -> None:
        # Memory that was used during a long interval may have been idle for anything up to that interval's length,
        # so it is spread evenly over the doublings.
        longest_unknown = scan.duration * self._nearly
        unknown = sum(each.size for each in reaccessed if each.age < longest_unknown)
        per_doubling = unknown / math.log(1 + scan.duration / scan.idle_for)
        rates = (
            max(known / scan.duration, per_doubling / threshold if threshold < longest_unknown else 0)
            for threshold, known in zip(self.thresholds, self._by_threshold(reaccessed), strict=True)
        )
        self.reaccessed = [*self.reaccessed[-1:], tuple(rate * MINUTE for rate in rates)]

    def count_offloaded(self, reaccessed_a_minute: float) -> None:
        """From now on those accesses arrive as real refaults, and must not count twice."""
        self.reaccessed = [tuple(max(0.0, rate - reaccessed_a_minute) for rate in rates) for rates in self.reaccessed]

    def _by_threshold(self, reaccessed: Sequence[Reaccess]) -> list[int]:
        return [sum(size for age, size in reaccessed if age >= each * self._nearly) for each in self.thresholds]
