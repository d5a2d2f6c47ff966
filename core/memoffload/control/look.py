"""Decides when to age a container's pages, and reads what each aging shows.

The kernel keeps four generations. An aging merges the two oldest and takes out the pages that were used, so three
agings in a row tell what has been idle since the first, and how much of that woke between the second and the third.
Intervals alternate. A long one, of the cold age, lets idle pages gather. A short one then counts those that wake,
which would have been faulted back had they been offloaded, and measures the working set.
"""

import math
from typing import NamedTuple

from memoffload.control import inputs
from memoffload.units import MINUTE

# An interval that is this much of the one asked for counts as it.
NEARLY = 0.9
LATE = 1.5  # And one that is this much longer does not.
_EARLY = 0.05
_MOST_DISTURBANCES = 2
# memory.stat lags by less than this, so a larger fall means that memory was freed.
_STAT_NOISE = 4 << 20


class Survey(NamedTuple):
    """Of `idle` bytes of anonymous memory that had been idle for `idle_for` or more, `woke` were used in `duration`."""

    idle_for: float
    duration: float
    idle: int
    woke: int

    @property
    def hazard(self) -> float:
        """The share that woke in a minute."""
        return self.woke / self.idle * MINUTE / self.duration if self.idle else 0.0

    def without(self, size: int, woke_a_minute: float) -> "Survey":
        """Once that much has been offloaded. If it was cheaper than the average, the rest is dearer."""
        woke = max(0, self.woke - round(woke_a_minute * self.duration / MINUTE))
        return self._replace(idle=max(woke, self.idle - size), woke=woke)


class Look:
    def __init__(self, base: float) -> None:
        self._base = base
        self.agings: list[float] = []  # The last three.
        self.after_long = False
        self._disturbances = 0
        self._before: tuple[int, int, bool] | None = None

    @property
    def awaits_result(self) -> bool:
        return self._before is not None

    @property
    def trusted(self) -> bool:
        """False while the kernel keeps aging the pages itself, as it does in a container at its memory limit."""
        return self._disturbances < _MOST_DISTURBANCES

    def in_short_interval(self, cold_age: float) -> bool:
        return self.after_long and self.agings[-1] - self.agings[-2] >= cold_age * NEARLY

    def next_aging(self, cold_age: float) -> float:
        if not self.agings:
            return -math.inf
        interval = self._base if self.in_short_interval(cold_age) else cold_age
        if len(self.agings) == 2 and max(cold_age, (self.agings[1] - self.agings[0]) / LATE) <= self._base:
            interval /= 2  # The long interval has measured the working set, and the first price is waited for.
        return self.agings[-1] + interval - _EARLY * min(interval, self._base)

    def idle_since(self, ages: inputs.Ages, aging: int) -> inputs.Amount:
        return inputs.idle_since(ages, self._just_after(self.agings[aging]))

    def aged_by_the_kernel(self, ages: inputs.Ages) -> bool:
        """It does so when a reclaim finds no page that it may take. What was known is then lost."""
        return bool(self.agings) and any(each.last_used > self._just_after(self.agings[-1]) for each in ages)

    def before_aging(self, sample: inputs.Sample, ages: inputs.Ages, cold_age: float) -> None:
        idle = self.idle_since(ages, -2).anon if len(self.agings) >= 2 else 0
        self._before = idle, sample.anon, not self.in_short_interval(cold_age)

    def after_aging(self, sample: inputs.Sample, ages: inputs.Ages) -> tuple[bool, Survey | None]:
        """Whether an interval has ended that can be read, and from the third aging on, a survey."""
        before, self._before = self._before, None
        moment = max((generation.last_used for generation in ages), default=-math.inf)
        if before is None or moment <= (self._just_after(self.agings[-1]) if self.agings else -math.inf):
            return False, None  # The write failed, and is due again.
        idle, anon, was_long = before
        self.agings = [*self.agings[-2:], moment]
        if len(self.agings) > 1 and any(g.oldest and g.last_used > self._just_after(self.agings[0]) for g in ages):
            self._disturbances += 1
            self.agings = [moment]
        self.after_long = was_long and len(self.agings) > 1
        if len(self.agings) < 3:
            return len(self.agings) == 2, None
        self._disturbances = 0
        freed = anon - sample.anon if anon - sample.anon > _STAT_NOISE else 0
        woke = max(0, idle - self.idle_since(ages, 0).anon - freed)
        first, second, third = self.agings
        return True, Survey(second - first, third - second, idle, woke)

    def _just_after(self, aging: float) -> float:
        # NUMA nodes are aged one after another, and the file takes time to read.
        return aging + self._base / 5
