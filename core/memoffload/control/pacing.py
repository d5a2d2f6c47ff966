"""How much of the promotion SLO to spend, and how fast offloading may grow."""

import math

from memoffload.units import MINUTE, PAGE

_MOST_OF_BUDGET = 0.8
_DEVIATIONS = 3
_QUIET = 0.25


def aim(budget: float) -> float:
    """The mean to aim for, in bytes a minute. Faults come at random, so a small budget needs a wider margin."""
    pages = _MOST_OF_BUDGET * budget / PAGE
    return ((math.sqrt(_DEVIATIONS**2 + 4 * pages) - _DEVIATIONS) / 2) ** 2 * PAGE


class Load:
    """Promotions a minute: a moving average, which counts a step's price at once, before its faults arrive."""

    def __init__(self) -> None:
        self.rate = 0.0

    def observe(self, promoted: int, seconds: float, span: float, budget: float) -> None:
        self.rate += (promoted * MINUTE / seconds - self.rate) * -math.expm1(-seconds / span)
        self.rate = min(self.rate, 2 * budget)  # A burst is over when it is over, however large it was.


class Ramp:
    """The bytes that one round may offload. Each cohort must stay out before a larger one follows."""

    def __init__(self) -> None:
        self.size = 0
        self.left = 0
        self._overloaded = False

    def begin_round(self, load: float, least: int, most: int) -> None:
        """`load` is the promotion rate as a share of the aim."""
        was_overloaded, self._overloaded = self._overloaded, load >= 1
        if self._overloaded:
            self.size //= 1 if was_overloaded else 4  # One burst of faults lasts for several rounds.
            self.left = 0
            return
        if self.left < self.size / 2:  # Only an allowance that was used has proved anything.
            self.size = int(self.size * (4 if load < _QUIET else 2))
        self.size = self.left = max(0, min(max(self.size, least), most))

    def stop(self) -> None:
        self.size = self.left = 0
