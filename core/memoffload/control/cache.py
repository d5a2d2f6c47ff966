"""What is known of a container's file cache: how much was dropped, and how much the kernel found to be in use."""

from typing import NamedTuple

from memoffload.control import steps

_REMEMBERED = 30  # Base periods.


class Peak(NamedTuple):
    size: int = 0
    until: float = 0.0


class Cache:
    def __init__(self) -> None:
        self.dropped = 0  # Less what has grown back.
        self.spared = Peak()
        self._spared_since_aging = 0
        self._expected: int | None = None

    def in_use(self, now: float) -> int:
        """An aging puts spared cache back among the oldest pages, where it would be probed again and again."""
        return self.spared.size if now < self.spared.until else 0

    def after_aging(self) -> None:
        self._spared_since_aging = 0

    def observe(self, size: int) -> None:
        if self._expected is not None:
            self.dropped = max(0, self.dropped - max(0, size - self._expected))
        self._expected = size

    def count_dropped(self, size: int) -> None:
        self.dropped += size
        if self._expected is not None:
            self._expected -= size

    def count_spared(self, outcome: steps.Outcome, base: float, now: float) -> None:
        self._spared_since_aging += max(0, outcome.scanned - outcome.file_dropped)
        if self._spared_since_aging > self.in_use(now):
            self.spared = Peak(self._spared_since_aging, now + _REMEMBERED * base)
