"""What is known of a container's file cache, whose reads no aging can see: what was dropped, spared and read back."""

import math
from typing import NamedTuple

from memoffload.control import steps
from memoffload.ratelimit import Backoff
from memoffload.units import MINUTE

_REMEMBERED = 30  # Base periods.
_HOLD = 3  # Times as long as the cache was out.


class Kept(NamedTuple):
    size: int = 0
    hold: Backoff = Backoff()

    def at(self, now: float) -> int:
        return self.size if self.hold.active(now) else 0


class Cache:
    def __init__(self) -> None:
        self.dropped = 0  # Less what has grown back.
        self.spared = Kept()
        self.returned = Kept()
        self._spared_since_aging = 0
        self._expected: int | None = None
        self._dropped_at = math.inf
        self._refaults = self._exposure = 0.0  # Fading sums, of bytes and of byte-minutes out of RAM.

    @property
    def hazard(self) -> float:
        """The share of what is out that has lately been read back in a minute."""
        return self._refaults / self._exposure if self._exposure else 0.0

    def in_use(self, now: float) -> int:
        """Of the oldest generation. Each aging puts such cache back there, to be dropped again and again."""
        return max(0, self.spared.at(now) - self._spared_since_aging) + self.returned.at(now)

    def after_aging(self) -> None:
        self._spared_since_aging = 0

    def observe(self, size: int) -> None:
        if self._expected is not None:
            self.dropped = max(0, self.dropped - max(0, size - self._expected))
        self._expected = size

    def count_refaults(self, size: int, seconds: float, base: float, now: float) -> None:
        size, fade = min(size, self.dropped), math.exp(-seconds / base)
        self._refaults = self._refaults * fade + size
        self._exposure = self._exposure * fade + self.dropped * seconds / MINUTE
        if size:
            earlier, least = self.returned.at(now), max(_REMEMBERED * base, _HOLD * (now - self._dropped_at))
            hold = self.returned.hold.trigger(now, least)
            self.returned = Kept(earlier + size, hold.restart(now, least) if size > earlier else hold)

    def count_dropped(self, size: int, now: float) -> None:
        self.dropped += size
        if size:
            self._dropped_at = now
        if self._expected is not None:
            self._expected -= size

    def count_spared(self, outcome: steps.Outcome, base: float, now: float) -> None:
        self._spared_since_aging += max(0, outcome.scanned - outcome.file_dropped)
        if self._spared_since_aging > self.spared.at(now):
            self.spared = Kept(self._spared_since_aging, Backoff().trigger(now, _REMEMBERED * base))
