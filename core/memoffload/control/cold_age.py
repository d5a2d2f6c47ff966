"""How long a page must be idle to count as cold.

Ages are rungs: rung 0 is the policy's cold age and each next one doubles it. The rung in use is the highest of
a percentile of the past day's best rungs, the latest best rung, and the age at which a lot of memory last came back.
"""

import math
from collections import deque

LONGEST = 8 * 3600.0
_HISTORY = 24 * 3600.0


class ColdAge:
    def __init__(self, least: float) -> None:
        self.least = least
        self._top = max(0, math.ceil(math.log2(LONGEST / least)))
        self._history: deque[tuple[int, float]] = deque()  # A rung, and for how long it was the best.
        self._durations = [0.0] * (self._top + 1)
        self._latest = 0
        self._reuse = 0
        self._reuse_until = -math.inf
        self.rung = 0

    @property
    def seconds(self) -> float:
        return min(self.least * 2.0**self.rung, LONGEST)

    def rung_above(self, age: float) -> int:
        return min(max(0, math.ceil(math.log2(max(age, self.least) / self.least))), self._top)

    def end_round(self, best: int, duration: float) -> None:
        self.remember(best, duration)
        # A round only tests the rung below its own, so the way down is one rung at a time.
        self._latest = min(max(best, self.rung - 1), self._top)

    def remember(self, best: int, duration: float) -> None:
        best = min(best, self._top)
        self._durations[best] += duration
        if self._history and self._history[-1][0] == best:
            duration += self._history.pop()[1]
        self._history.append((best, duration))
        while (excess := sum(self._durations) - _HISTORY) > 1:
            oldest, length = self._history.popleft()
            self._durations[oldest] -= min(excess, length)
            if length > excess:
                self._history.appendleft((oldest, length - excess))

    def expect_reuse(self, age: float, now: float) -> None:
        """Holds the cold age above `age` for long enough that the rounds can see the memory return by itself."""
        rung = self.rung_above(age)
        if rung >= self._reuse or now >= self._reuse_until:
            self._reuse, self._reuse_until = rung, now + 4 * self.least * 2.0**rung

    def update(self, percentile: int, now: float) -> None:
        reuse = self._reuse if now < self._reuse_until else 0
        self.rung = max(self._percentile(percentile), self._latest, reuse)

    def _percentile(self, percentile: int) -> int:
        spare = sum(self._durations) * (100 - percentile) / 100 + 1e-6
        for rung in range(self._top, 0, -1):
            spare -= self._durations[rung]
            if spare < 0:
                return rung
        return 0
