"""How long a page must be idle to count as cold.

Two rules raise the policy's cold age. One is a percentile of the cold ages that would have been best in the past day,
as in Google's far memory. The other holds the cold age above the idle time of memory that is used on a period.
"""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from memoffload.control.idle.age_buckets import Reaccess
from memoffload.control.parameters import Parameters
from memoffload.units import DAY


def best(thresholds: Sequence[float], refaults: Sequence[float], budget: float) -> float:
    """The least threshold that would have met the SLO."""
    return next((each for each, rate in zip(thresholds, refaults, strict=True) if rate <= budget), thresholds[-1])


class ColdAgeHistory:
    """The best threshold of each minute of the past day."""

    def __init__(self, runs: Iterable[tuple[float, float]] = ()) -> None:
        self.runs: deque[tuple[float, float]] = deque()  # A threshold, and for how many seconds it was the best.
        self._seconds: Counter[float] = Counter()
        for threshold, seconds in runs:
            self.add(threshold, round(seconds))

    def add(self, threshold: float, seconds: int) -> None:
        self._seconds[threshold] += seconds
        earlier = self.runs.pop()[1] if self.runs and self.runs[-1][0] == threshold else 0
        self.runs.append((threshold, earlier + seconds))
        while (excess := self._seconds.total() - DAY) > 0:
            oldest, length = self.runs.popleft()
            self._seconds[oldest] -= int(min(excess, length))
            if length > excess:
                self.runs.appendleft((oldest, length - excess))

    def choose(self, percentile: int) -> float:
        """The percentile of the past minutes, or the last minute's threshold if that is higher."""
        spare = self._seconds.total() * (100 - percentile)
        for threshold in sorted(self._seconds, reverse=True):
            spare -= 100 * self._seconds[threshold]
            if spare < 0:
                return max(threshold, self.runs[-1][0])
        return 0.0


class BurstHold(NamedTuple):
    """A burst of `size` bytes was used again at once. If that recurs on a period, `cold_age` keeps them in RAM.

    The percentile alone would forget a period of over twenty minutes, and find it again only by refaulting it.
    """

    cold_age: float = 0.0
    size: int = 0
    until: float = 0.0

    def at(self, now: float) -> float:
        return self.cold_age if now < self.until else 0.0

    def after_burst(
        self,
        burst: Sequence[Reaccess],
        thresholds: Sequence[float],
        now: float,
        parameters: Parameters,
        *,
        can_fail: bool,
    ) -> "BurstHold":
        """`can_fail` is true if much of what was out has refaulted, which a hold in force should have prevented."""
        size = sum(each.size for each in burst)
        median_age = min(age for age, _ in burst if 2 * sum(each.size for each in burst if each.age <= age) >= size)
        if median_age > parameters.longest_period:
            return self
        # The age is a lower bound, because the memory may have been idle before the first aging.
        has_failed = can_fail and now < self.until and median_age >= self.cold_age * parameters.nearly
        least = (parameters.failed_hold_to_age if has_failed else parameters.hold_to_age) * median_age
        longest = parameters.hold_to_age * parameters.longest_period
        cold_age = next((each for each in thresholds if each >= least * parameters.nearly), min(least, longest))
        if now < self.until:
            cold_age, size = max(cold_age, self.cold_age), max(size, self.size)
        return BurstHold(cold_age, size, now + parameters.hold_cold_ages * cold_age)

    def after_scan(self, reaccessed: int, now: float, parameters: Parameters) -> "BurstHold":
        """The hold lasts for as long as about that much idle memory keeps being used again."""
        if now < self.until and reaccessed >= self.size * parameters.hold_renewal_share:
            return self._replace(until=now + parameters.hold_cold_ages * self.cold_age)
        return self
