"""How long a page must be idle to count as cold: Google's rule, and a hold above memory that returns on a period."""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from memoffload.control import cohorts, histograms, look

DAY = 24 * 3600.0
# In cold ages. A whole cycle of agings must fit in it, so that a survey can renew it.
_HOLD = 3


def best(thresholds: Sequence[float], promotions: Sequence[float], budget: float) -> float:
    """The least threshold that would have met the SLO."""
    return next((each for each, rate in zip(thresholds, promotions, strict=True) if rate <= budget), thresholds[-1])


class History:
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
        """The percentile of the past minutes, or the last minute's if that is higher."""
        spare = self._seconds.total() * (100 - percentile)
        for threshold in sorted(self._seconds, reverse=True):
            spare -= 100 * self._seconds[threshold]
            if spare < 0:
                return max(threshold, self.runs[-1][0])
        return 0.0


class Reuse(NamedTuple):
    """`size` bytes came back at once, and a cold age of `hold` keeps them in RAM if they do so on a period.

    A percentile alone would forget a period of over twenty minutes, or find it again by faulting it back.
    """

    hold: float = 0.0
    size: int = 0
    until: float = 0.0

    def cold_age(self, now: float) -> float:
        return self.hold if now < self.until else 0.0

    def after_burst(self, returns: Sequence[cohorts.Return], thresholds: Sequence[float], now: float) -> "Reuse":
        size = sum(each.size for each in returns)
        age = min(a for a, _ in returns if 2 * sum(each.size for each in returns if each.age <= a) >= size)
        if age > histograms.LONGEST:
            return self  # No cold age would keep it.
        # The age is a lower bound: the memory may have been idle before we first looked.
        hold = next((threshold for threshold in thresholds if threshold >= 2 * age * look.NEARLY), thresholds[-1])
        if now < self.until:
            hold, size = max(hold, self.hold), max(size, self.size)
        return Reuse(hold, size, now + _HOLD * hold)

    def after_survey(self, woke: int, now: float) -> "Reuse":
        """The hold lasts for as long as about that much keeps waking by itself."""
        return self._replace(until=now + _HOLD * self.hold) if now < self.until and 2 * woke >= self.size else self
