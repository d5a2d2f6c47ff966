"""One region's place in the multi-queue ranking, from sampled accesses."""

import math
from dataclasses import dataclass

# The rapid-access filter: however often a page is used within this many seconds, it counts once.
FILTER = 0.1
MIGRATION_QUEUE = 5
VICTIMS = -1
_LAST_QUEUE = 14
_SURPRISE = 3
_DOUBT = 16


@dataclass(slots=True)
class Rank:
    """Its clocks run only while the region is sampled."""

    count: int = 0
    idle: float = 0.0
    hit_rate: float = 0.0
    rate: float = 0.0  # The same as `access_rate`. Both are read far more often than they change.
    _in_queue: float = 0.0
    _hits: float = 0.0
    _seconds: float = 0.0
    _shortfall: float = 0.0

    @property
    def queue(self) -> int:
        return self.count.bit_length() - 1

    def doubt(self) -> None:
        """After a change of phase, what is known of a region counts for little."""
        self.count, self._hits, self._seconds = self.count // _DOUBT, self._hits / _DOUBT, self._seconds / _DOUBT

    def observe(self, hits: int, seconds: float, lifetime: float, activity: float = 1.0) -> None:
        """`activity` is the whole container's, as a share of its usual: a pause says nothing of any one region."""
        if not (hits or self._hits or self.count):
            self.idle, self._seconds = self.idle + seconds, min(self._seconds + seconds, lifetime)
            return
        expected, before = self.hit_rate * seconds, self.queue
        self._shortfall = max(0.0, self._shortfall + expected * min(activity, 1) / _SURPRISE - hits)
        cooled = self._shortfall > _SURPRISE
        if cooled:
            self.count, self._shortfall = 0, 0.0
        changed = cooled or hits > _SURPRISE * (expected * max(activity, 1) + 2)
        kept = 0.0 if changed else math.exp(-seconds / lifetime)
        self._hits, self._seconds = self._hits * kept + hits, self._seconds * kept + seconds
        self.hit_rate = self._hits / self._seconds
        self.rate = access_rate(self.hit_rate)
        self.count = min(self.count + hits, (2 << _LAST_QUEUE) - 1)
        self.idle = 0.0 if hits else self.idle + seconds
        # Were each access to put expiry off, any steady trickle would reach the top queue. So only a promotion does.
        self._in_queue = 0.0 if self.queue > before else self._in_queue + seconds
        if self.idle >= 2 * lifetime:
            self.count, self._hits, self.hit_rate, self.rate = 0, 0.0, 0.0, 0.0
        elif self._in_queue >= lifetime:
            self.count, self._in_queue = self.count // 2, 0.0


def access_rate(hit_rate: float) -> float:
    """Accesses of a page a second, with an allowance for those that the filter hid."""
    return -math.log1p(-min(hit_rate * FILTER, 0.98)) / FILTER
