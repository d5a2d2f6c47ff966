"""How fast offloading may grow, and how long it rests after going wrong."""

import math

# The share of the promotion SLO that the law plans to spend. The rest is for bursts.
MARGIN = 0.6
_QUIET = 0.15
_LONGEST_REST = 8 * 3600.0


class Ramp:
    """The bytes that one round may offload. Each cohort must stay out before a larger one follows."""

    def __init__(self) -> None:
        self.size = 0
        self.left = 0

    def begin_round(self, load: float, least: int, most: int) -> None:
        """`load` is the promotion rate as a share of its SLO."""
        if load >= MARGIN:
            self.size //= 4
            self.left = 0
            return
        if self.left < self.size / 2:  # Only an allowance that was used has proved anything.
            self.size = int(self.size * (4 if load < _QUIET else 1.5))
        self.size = self.left = max(0, min(max(self.size, least), most))

    def stop(self) -> None:
        self.size = self.left = 0


class Backoff:
    """A rest that doubles each time, and is forgiven after eight times its length without trouble."""

    def __init__(self) -> None:
        self._length = 0.0
        self._until = -math.inf

    def active(self, now: float) -> bool:
        return now < self._until

    def trip(self, now: float, least: float) -> None:
        if self.active(now):
            return
        forgiven = now > self._until + 8 * self._length
        self._length = min(least if forgiven else max(least, 2 * self._length), _LONGEST_REST)
        self._until = now + self._length
