"""The most RAM that a container has needed over the past week, which its memory request is sized from."""

from dataclasses import dataclass, field

from memoffload.control import inputs

DAY = 24 * 3600
WEEK = 7 * DAY
_SLOT = 3 * 3600
_LONGEST_GAP = 300.0  # Time in which nobody looked is no history.
_SETTLING = 5  # Cold ages. Until then it still holds what is about to be offloaded.


@dataclass
class History:
    """Of one mode: what it needed under Observe says nothing of Enforce."""

    enforced: bool
    last_look: float
    watched: float = 0.0
    peaks: list[int] = field(default_factory=list)  # Of each slot, the newest last.

    @classmethod
    def begin(cls, targets: inputs.Targets, now: float, *, enforced: bool) -> "History":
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
