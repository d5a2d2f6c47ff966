"""Two ways to limit how often something is done. Both are given the time, and read no clock."""

import math
from typing import NamedTuple

from memoffload.units import HOUR


class TokenBucket:
    """A budget that refills at a rate. The cost of a job is known only afterwards, so the level may go below zero."""

    def __init__(self) -> None:
        self.spent = 0.0
        self.level = math.inf
        self.filled_at: float | None = None

    @property
    def open(self) -> bool:
        return self.level > 0

    def refill(self, rate: float, depth: float, now: float) -> None:
        elapsed, self.filled_at = (0 if self.filled_at is None else now - self.filled_at), now
        self.level = min(self.level + rate * elapsed, depth)

    def spend(self, amount: float) -> None:
        self.level -= amount
        self.spent += amount


class BackoffRule(NamedTuple):
    longest: float = 8.0 * HOUR
    remembered_for: float = 8  # A wait that follows within this many lengths of the last one is twice as long.


_USUAL = BackoffRule()


class Backoff(NamedTuple):
    """A wait that doubles each time that it is triggered, until it has not been triggered for a long time."""

    length: float = 0.0
    until: float = 0.0

    def active(self, now: float) -> bool:
        return now < self.until

    def remembered(self, now: float, rule: BackoffRule = _USUAL) -> bool:
        return now < self.until + rule.remembered_for * self.length

    def trigger(self, now: float, least: float, rule: BackoffRule = _USUAL) -> "Backoff":
        """The wait that starts now. A wait that is under way stays as it is."""
        if self.active(now):
            return self
        length = min(max(least, 2 * self.length if self.remembered(now, rule) else 0), rule.longest)
        return Backoff(length, now + length)

    def restart(self, now: float, least: float, rule: BackoffRule = _USUAL) -> "Backoff":
        """The same wait, counted from now and not doubled."""
        return Backoff().trigger(now, max(least, self.length), rule)
