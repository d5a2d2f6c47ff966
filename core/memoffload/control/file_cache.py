"""What is known of a container's file cache. An aging cannot see read(), so this is learnt from reclaim itself."""

import math
from typing import NamedTuple

from memoffload.control.actions import Outcome
from memoffload.control.parameters import Parameters
from memoffload.ratelimit import Backoff
from memoffload.units import MINUTE


class CacheHold(NamedTuple):
    """An amount of cache that is left alone for a while."""

    size: int = 0
    wait: Backoff = Backoff()

    def at(self, now: float) -> int:
        return self.size if self.wait.active(now) else 0


class FileCache:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.dropped = 0  # What our steps dropped, less what has grown back.
        self.referenced = CacheHold()  # What the kernel skipped during our steps, because it had been read.
        self.refaulted = CacheHold()  # What was dropped and then read back.
        self._referenced_since_aging = 0
        self._expected_size: int | None = None
        self._dropped_at = math.inf
        # Two sums that fade over a scan period: the bytes that refaulted, and the byte-minutes spent out of RAM.
        self._refaults = self._exposure = 0.0

    @property
    def read_back_rate(self) -> float:
        """The share of the dropped cache that has lately been read back in a minute."""
        return self._refaults / self._exposure if self._exposure else 0.0

    def in_use(self, now: float) -> int:
        """Cache in the oldest generation that is known to be in use. Each aging puts such cache back there."""
        return max(0, self.referenced.at(now) - self._referenced_since_aging) + self.refaulted.at(now)

    def after_aging(self) -> None:
        self._referenced_since_aging = 0

    def observe(self, size: int) -> None:
        if self._expected_size is not None:
            self.dropped = max(0, self.dropped - max(0, size - self._expected_size))
        self._expected_size = size

    def count_refaults(self, size: int, seconds: float, scan_period: float, now: float) -> None:
        size, fade = min(size, self.dropped), math.exp(-seconds / scan_period)
        self._refaults = self._refaults * fade + size
        self._exposure = self._exposure * fade + self.dropped * seconds / MINUTE
        if not size:
            return
        parameters, earlier = self._parameters, self.refaulted.at(now)
        absence = now - self._dropped_at
        least = max(parameters.cache_hold_periods * scan_period, parameters.cache_hold_to_absence * absence)
        wait = self.refaulted.wait.trigger(now, least, parameters.backoff)
        if size > earlier:
            wait = wait.restart(now, least, parameters.backoff)
        self.refaulted = CacheHold(earlier + size, wait)

    def count_dropped(self, size: int, now: float) -> None:
        self.dropped += size
        if size:
            self._dropped_at = now
        if self._expected_size is not None:
            self._expected_size -= size

    def count_referenced(self, outcome: Outcome, scan_period: float, now: float) -> None:
        """Cache that a step scanned and did not drop is cache that the kernel knows to have been read."""
        self._referenced_since_aging += max(0, outcome.scanned - outcome.file_dropped)
        if self._referenced_since_aging > self.referenced.at(now):
            wait = Backoff().trigger(now, self._parameters.cache_hold_periods * scan_period, self._parameters.backoff)
            self.referenced = CacheHold(self._referenced_since_aging, wait)
