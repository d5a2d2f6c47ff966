"""One region's place in the multi-queue ranking, from sampled accesses.

A hit is a sampling interval in which DAMON found the page that it checked accessed. Queue N holds the regions that have
at least 2**N hits to their credit.
"""

import math
from dataclasses import dataclass

# Seconds. However often a page is used within one interval it counts once, which filters out rapid accesses.
SAMPLE_INTERVAL = 0.1
MIGRATION_QUEUE = 5  # A far region that reaches this queue is promoted.
VICTIMS = -1  # The queue number of a region with no hits to its credit.
_LAST_QUEUE = 14
_MAX_COUNT = (2 << _LAST_QUEUE) - 1
_VICTIM_LIFETIMES = 2  # A region with no hit for this many lifetimes becomes a victim.
_CHANGE_FACTOR = 3  # A region that gets this many times more or fewer hits than expected has changed its rate.
_CHANCE_HITS = 2  # A region may get this many hits more than expected by chance.
_MAX_SHORTFALL = 3  # Hits.
_PHASE_DISCOUNT = 64
_MAX_HIT_SHARE = 0.98  # Of the intervals. A hit in every one would imply an infinite rate of access.


@dataclass(slots=True)
class RegionRank:
    """Its clocks run only while the region is sampled."""

    count: int = 0  # The hits to its credit.
    idle: float = 0.0  # Seconds since its last hit.
    hit_rate: float = 0.0  # Hits a second, as a moving average.
    rate: float = 0.0  # `access_rate(hit_rate)`, which is kept because it is read far more often than it changes.
    _in_queue: float = 0.0  # Seconds since it last moved up a queue or expired.
    _hits: float = 0.0  # This and the next are the decaying sums behind `hit_rate`.
    _seconds: float = 0.0
    _shortfall: float = 0.0  # The hits by which it has lately fallen short of the least that its rate would give.

    @property
    def queue(self) -> int:
        return self.count.bit_length() - 1

    @property
    def hit_rate_error(self) -> float:
        """The standard deviation by which chance may have put `hit_rate` off."""
        return math.sqrt(self._hits) / self._seconds if self._hits else 0.0

    def discount_history(self) -> None:
        """After the workload has changed phase, a region's earlier hits count for little."""
        self.count //= _PHASE_DISCOUNT
        self._hits /= _PHASE_DISCOUNT
        self._seconds /= _PHASE_DISCOUNT

    def observe(self, hits: int, seconds: float, lifetime: float, activity: float = 1.0) -> None:
        """`activity` is the container's hit rate over its usual one: its pause says nothing about any one region."""
        if not (hits or self._hits or self.count):
            self.idle, self._seconds = self.idle + seconds, min(self._seconds + seconds, lifetime)
            return
        expected, earlier_queue = self.hit_rate * seconds, self.queue
        self._shortfall = max(0.0, self._shortfall + expected * min(activity, 1) / _CHANGE_FACTOR - hits)
        cooled = self._shortfall > _MAX_SHORTFALL
        if cooled:
            self.count, self._shortfall = 0, 0.0
        changed = cooled or hits > _CHANGE_FACTOR * (expected * max(activity, 1) + _CHANCE_HITS)
        decay = 0.0 if changed else math.exp(-seconds / lifetime)
        self._hits, self._seconds = self._hits * decay + hits, self._seconds * decay + seconds
        self.hit_rate = self._hits / self._seconds
        self.rate = access_rate(self.hit_rate)
        self.count = min(self.count + hits, _MAX_COUNT)
        self.idle = 0.0 if hits else self.idle + seconds
        # Only a move up a queue postpones expiry. If each hit did, any steady trickle would reach the top queue.
        self._in_queue = 0.0 if self.queue > earlier_queue else self._in_queue + seconds
        if self.idle >= _VICTIM_LIFETIMES * lifetime:
            self.count, self._hits, self.hit_rate, self.rate = 0, 0.0, 0.0, 0.0
        elif self._in_queue >= lifetime:
            self.count, self._in_queue = self.count // 2, 0.0  # It expires, and drops one queue.


def access_rate(hit_rate: float) -> float:
    """Accesses of a page a second. They are taken to come at random, so that some share a sampling interval."""
    return -math.log1p(-min(hit_rate * SAMPLE_INTERVAL, _MAX_HIT_SHARE)) / SAMPLE_INTERVAL
