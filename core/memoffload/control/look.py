"""Sizes cold memory from page generations, and sees how much of it comes back to life by itself.

Pages are aged every half cold age, so the oldest of the four generations has been idle for a whole one. Each aging
merges the two oldest generations and takes out the pages that were used. What it takes out would have been faulted
back had it been offloaded, which prices a reclaim before it is made.
"""

from collections import deque
from typing import NamedTuple

from memoffload.control import harm, inputs

_JITTER = 0.9


class Survey(NamedTuple):
    """One round's findings about anonymous memory."""

    duration: float
    cold: int
    revived: float  # Bytes a minute, among pages that had been idle for half the cold age or more.
    hazard: float  # The same as a share of those pages: an upper bound for the cold ones.


class Look:
    def __init__(self) -> None:
        self._agings: deque[float] = deque(maxlen=3)
        self._idle_before: int | None = None

    @property
    def last_used(self) -> float:
        """When cold pages were last used, at the latest."""
        return self._agings[0]

    def spans(self, cold_age: float) -> bool:
        return len(self._agings) == 3 and self._agings[2] - self._agings[0] >= cold_age * _JITTER

    def cold(self, ages: inputs.Ages, cold_age: float) -> inputs.Amount | None:
        return self._idle(ages) if self.spans(cold_age) else None

    def before_aging(self, now: float, ages: inputs.Ages) -> None:
        self._agings.append(now)
        self._idle_before = self._idle(ages).anon if len(self._agings) == 3 else None

    def after_aging(self, ages: inputs.Ages, cold_age: float) -> Survey | None:
        before, self._idle_before = self._idle_before, None
        if before is None or not self.spans(cold_age):
            return None
        cold = self._idle(ages).anon
        duration = self._agings[2] - self._agings[1]
        revived = max(0, before - cold) * harm.MINUTE / duration
        return Survey(duration, cold, revived, revived / before if before else 0.0)

    def _idle(self, ages: inputs.Ages) -> inputs.Amount:
        # An aging ends a little after it is asked for, so cut between two of them.
        return inputs.idle_since(ages, (self._agings[0] + self._agings[1]) / 2)
