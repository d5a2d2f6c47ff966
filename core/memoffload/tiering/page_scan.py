"""When the sieve runs. Regions hide idle pages among used ones, so it marks every page, waits, and sinks the unused."""

import math
from enum import Enum, auto

from memoffload.ratelimit import Backoff
from memoffload.tiering.regions import Stock, Terms

WORTHWHILE = 4 << 20
_COVERED = 0.9
_GOOD_YIELD = 0.05


class Stage(Enum):
    AT_REST = auto()
    MARKING = auto()
    WAITING = auto()
    SINKING = auto()


class Sieve:
    def __init__(self) -> None:
        self.stage = Stage.AT_REST
        self.siblings_share: float | None = None  # With it, the wait is short, and no more than that sinks.
        self.rest = Backoff()
        self.sunk = 0  # In this turn.
        self._due = math.inf

    @property
    def running(self) -> bool:
        return self.stage is not Stage.AT_REST

    def room(self, stock: Stock, terms: Terms, in_regions: int) -> int:
        """It takes from the whole cgroup, and what lies in no region could never be probed."""
        total = stock.near + stock.far
        if not (terms.may_sink and terms.may_sieve) or in_regions + WORTHWHILE < total * _COVERED:
            return 0
        most = min(stock.most_far(terms)[0], total if self.siblings_share is None else int(total * self.siblings_share))
        return min(most - stock.far, stock.far_room)

    def wait(self, until: float) -> None:
        self.stage, self._due = Stage.WAITING, until

    def advance(self, now: float) -> None:
        if self.stage is Stage.WAITING and now >= self._due:
            self.stage = Stage.SINKING

    def finish(self, total: int, now: float, base: float) -> None:
        if self.sunk >= total * _GOOD_YIELD:
            self.rest = Backoff().trigger(now, 4 * base)
        elif self.siblings_share is None:
            self.rest = self.rest.trigger(now, 8 * base)
        self.abandon()

    def abandon(self) -> None:
        self.stage, self.sunk = Stage.AT_REST, 0
