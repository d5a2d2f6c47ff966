"""The cold-age and promotion histograms of a container's anonymous memory.

For each threshold, the first is the bytes that have been idle that long, in RAM or out of it. The second is the bytes
a minute that would be faulted back if all of those were offloaded. docs/controller.md has the method and its error.
"""

import math
from collections import deque
from collections.abc import Sequence

from memoffload.control import cohorts, look
from memoffload.units import MINUTE

LONGEST = 8 * 3600.0


def thresholds(base: float) -> tuple[float, ...]:
    """Doublings of the base, ending at eight hours."""
    return (*(base * 2**rung for rung in range(math.ceil(math.log2(LONGEST / base)))), LONGEST)


class Histograms:
    def __init__(self, base: float) -> None:
        self.thresholds = thresholds(base)
        self.idle: tuple[int, ...] = ()
        self.woke: list[tuple[float, ...]] = []  # In RAM, by the last two surveys: a long one and a short one.
        self._promoted: deque[tuple[float, cohorts.Return]] = deque()

    @property
    def last_minute(self) -> list[cohorts.Return]:
        """What really was faulted back."""
        return [each for _, each in self._promoted]

    def promotions(self, discount: float) -> tuple[float, ...]:
        """Empty until the first survey. `discount` is the share of what wakes that would have to be faulted back."""
        woke = tuple(max(rates) * discount for rates in zip(*self.woke, strict=True))
        if not woke or not self._promoted:
            return woke
        return tuple(a + b for a, b in zip(woke, self._cumulative(self.last_minute), strict=True))

    def count_idle(self, ledger: cohorts.Cohorts, now: float) -> None:
        self.idle = tuple(ledger.idle_for(threshold * look.NEARLY, now) for threshold in self.thresholds)

    def count_promoted(self, returns: Sequence[cohorts.Return], now: float) -> None:
        self._promoted.extend((now, each) for each in returns)
        while self._promoted and self._promoted[0][0] <= now - MINUTE:
            self._promoted.popleft()

    def count_woken(self, survey: look.Survey, returns: Sequence[cohorts.Return]) -> None:
        # What woke in a long interval was idle for anything up to its length: spread it evenly over the doublings.
        within = sum(each.size for each in returns if each.age < survey.duration * look.NEARLY)
        per_doubling = within / math.log(1 + survey.duration / survey.idle_for)
        rates = (
            max(known / survey.duration, per_doubling / threshold if threshold < survey.duration * look.NEARLY else 0)
            for threshold, known in zip(self.thresholds, self._cumulative(returns), strict=True)
        )
        self.woke = [*self.woke[-1:], tuple(rate * MINUTE for rate in rates)]

    def count_offloaded(self, price: float) -> None:
        """From now on these bytes a minute arrive as real promotions, and must not count twice."""
        self.woke = [tuple(max(0.0, rate - price) for rate in rates) for rates in self.woke]

    def _cumulative(self, returns: Sequence[cohorts.Return]) -> list[int]:
        return [sum(size for age, size in returns if age >= each * look.NEARLY) for each in self.thresholds]
