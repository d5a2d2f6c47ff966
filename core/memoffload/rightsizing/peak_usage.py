"""The most RAM that a container has needed over the past week, which its memory request is sized from."""

from dataclasses import dataclass, field

from memoffload.targets import Targets
from memoffload.units import DAY, HOUR, WEEK

_SLOT = 3 * HOUR
_LONGEST_GAP = 300.0  # A longer time between two samples does not count as watched.
_SETTLING = 5  # In cold ages. Until then a container still holds the memory that is about to be offloaded.


@dataclass
class PeakUsage:
    """It covers one mode only, because what a container needed under Observe says nothing about Enforce."""

    enforced: bool
    last_look: float
    watched: float = 0.0  # Seconds.
    peaks: list[int] = field(default_factory=list)  # One for each slot of three hours, the newest last.

    @classmethod
    def begin(cls, targets: Targets, now: float, *, enforced: bool) -> "PeakUsage":
        return cls(enforced, now + targets.warmup + _SETTLING * targets.cold_age)

    def observe(self, need: int, now: float) -> None:
        if now < self.last_look:
            return
        slot = self.watched // _SLOT
        self.watched += min(now - self.last_look, _LONGEST_GAP)
        self.last_look = now
        if not self.peaks or self.watched // _SLOT > slot:
            self.peaks = [*self.peaks[-(WEEK // _SLOT + 1) :], need]
        self.peaks[-1] = max(self.peaks[-1], need)

    @property
    def peak(self) -> int | None:
        """Offloading can take hours to settle, so the first slot counts only until a day of others is known."""
        return max(self.peaks[1:] if self.watched >= DAY + _SLOT else self.peaks, default=None)
