"""How much of the promotion SLO to spend, and how fast offloading may grow."""

import math

from memoffload.control import harm

_PAGE = 4096
_MOST_OF_BUDGET = 0.8
_DEVIATIONS = 3
_QUIET = 0.25
_DOUBT = _PAGE  # Bytes a minute that are taken to come back even when none has.


def aim(budget: float) -> float:
    """The mean to aim for, in bytes a minute. Faults come at random, so a small budget needs a wider margin."""
    pages = _MOST_OF_BUDGET * budget / _PAGE
    return ((math.sqrt(_DEVIATIONS**2 + 4 * pages) - _DEVIATIONS) / 2) ** 2 * _PAGE


class Load:
    """Promotions a minute: a moving average, which counts a step's price at once, before its faults arrive."""

    def __init__(self) -> None:
        self.rate = 0.0

    def observe(self, promoted: int, seconds: float, span: float, budget: float) -> None:
        self.rate += (promoted * harm.MINUTE / seconds - self.rate) * -math.expm1(-seconds / span)
        self.rate = min(self.rate, 2 * budget)  # A burst is over when it is over, however large it was.


class Markdown:
    """How much of the surveyed price is really paid, by what was offloaded since the last aging.

    A survey prices the whole pool. Reclaim takes it in the kernel's order, which tends to put the coldest first, and
    passes over what has been used since. The next aging shuffles that order.
    """

    def __init__(self) -> None:
        self._price = self._foretold = self._seen = 0.0

    @property
    def share(self) -> float:
        return min(1.0, (self._seen + _DOUBT) / (self._foretold + _DOUBT))

    def add(self, price: float) -> None:
        self._price += price

    def observe(self, promoted: int, seconds: float, span: float) -> None:
        weight = -math.expm1(-seconds / span)
        self._foretold += (self._price - self._foretold) * weight
        self._seen += (promoted * harm.MINUTE / seconds - self._seen) * weight


class Ramp:
    """The bytes that one round may offload. Each cohort must stay out before a larger one follows."""

    def __init__(self) -> None:
        self.size = 0
        self.left = 0

    def begin_round(self, load: float, least: int, most: int) -> None:
        """`load` is the promotion rate as a share of the aim."""
        if load >= 1:
            self.size //= 4
            self.left = 0
            return
        if self.left < self.size / 2:  # Only an allowance that was used has proved anything.
            self.size = int(self.size * (4 if load < _QUIET else 1.5))
        self.size = self.left = max(0, min(max(self.size, least), most))

    def stop(self) -> None:
        self.size = self.left = 0


class Bucket:
    """A budget that refills at a rate. What a job cost is known only afterwards, so it may run into debt."""

    def __init__(self, depth_seconds: float) -> None:
        self.spent = 0.0
        self._depth = depth_seconds
        self._level = math.inf
        self._filled_at: float | None = None

    @property
    def open(self) -> bool:
        return self._level > 0

    def refill(self, rate: float, now: float) -> None:
        elapsed, self._filled_at = (0 if self._filled_at is None else now - self._filled_at), now
        self._level = min(self._level + rate * elapsed, rate * self._depth)

    def spend(self, amount: float) -> None:
        self._level -= amount
        self.spent += amount
