"""Decides when to age a container's MGLRU, and reads what each aging shows.

The kernel keeps four generations. An aging merges the two oldest, and moves the pages that were used to the youngest.
So three agings in a row tell what has been idle since the first, and how much of that was used between the second and
the third. The intervals alternate. A long one, of the cold age, lets idle pages gather. A short one, of the scan
period, then counts those that are used again, and measures the working set.

From Linux 6.14 a page moves only when it is found used a second time, and merging makes the kernel forget the first.
So a page that is in the oldest generation stays there, however often it is used. On such a kernel each scan starts
afresh: its first aging turns the oldest generation into the youngest, where nothing merges it until the scan is over.
"""

import math
from typing import NamedTuple

from memoffload.control.idle.scan import IdleScan
from memoffload.control.observations import Ages, Amount, Sample, idle_since
from memoffload.control.parameters import Parameters

AGINGS_FOR_A_SCAN = 3


class _BeforeAging(NamedTuple):
    idle_anon: int
    anon: int
    afresh: bool


class AgingSchedule:
    def __init__(self, scan_period: float, parameters: Parameters) -> None:
        self._scan_period, self._parameters = scan_period, parameters
        self.agings: list[float] = []  # The times of the last three, oldest first.
        self.after_long = False  # The last aging ended a long interval.
        self._kernel_agings = 0
        self._before: _BeforeAging | None = None

    @property
    def awaits_result(self) -> bool:
        return self._before is not None

    @property
    def has_scan(self) -> bool:
        return len(self.agings) == AGINGS_FOR_A_SCAN

    @property
    def trusted(self) -> bool:
        """False while the kernel keeps aging the pages by itself, as it does in a container at its memory limit."""
        return self._kernel_agings < self._parameters.most_kernel_agings

    def next_aging(self, cold_age: float) -> float:
        if not self.agings:
            return -math.inf
        parameters, period = self._parameters, self._scan_period
        interval = period if self.after_long else cold_age
        if len(self.agings) == 2 and max(cold_age, (self.agings[1] - self.agings[0]) / parameters.too_late) <= period:
            # The first interval was one scan period long, so it has measured the working set already.
            interval *= parameters.first_short_interval
        if self.has_scan and not self.after_long:
            # This makes up for the first short interval, so that memory with a period of two such intervals is seen.
            interval += max(0.0, period * parameters.nearly - (self.agings[-1] - self.agings[-2]))
        return self.agings[-1] + interval - parameters.aging_lead * min(interval, period)

    def idle_since_aging(self, ages: Ages, index: int) -> Amount:
        """What has not been used since `agings[index]`."""
        return idle_since(ages, self._end_of(self.agings[index]))

    def aged_by_the_kernel(self, ages: Ages) -> bool:
        """The kernel ages a cgroup when a reclaim finds no page that it may take. What was known is then lost."""
        return bool(self.agings) and any(each.last_used > self._end_of(self.agings[-1]) for each in ages)

    def before_aging(self, sample: Sample, ages: Ages, *, afresh: bool) -> None:
        idle = self.idle_since_aging(ages, -2).anon if len(self.agings) >= 2 else 0
        self._before = _BeforeAging(idle, sample.anon, afresh)

    def after_aging(self, sample: Sample, ages: Ages) -> tuple[bool, IdleScan | None]:
        """Returns whether an interval between two of our agings has ended, and from the third aging on a scan."""
        before, self._before = self._before, None
        moment = max((generation.last_used for generation in ages), default=-math.inf)
        if before is None or moment <= (self._end_of(self.agings[-1]) if self.agings else -math.inf):
            return False, None  # No generation was born, so the write failed and the aging is due again.
        self.agings = [moment] if before.afresh else [*self.agings[1 - AGINGS_FOR_A_SCAN :], moment]
        first_ended = self._end_of(self.agings[0])
        if len(self.agings) > 1 and any(each.oldest and each.last_used > first_ended for each in ages):
            # The oldest generation is younger than our first aging, so the kernel has aged the cgroup in between.
            self._kernel_agings += 1
            self.agings = [moment]
        self.after_long = not self.after_long and len(self.agings) > 1
        if not self.has_scan:
            return len(self.agings) == 2, None
        self._kernel_agings = 0
        fall = before.anon - sample.anon
        freed = fall if fall > self._parameters.stat_noise else 0
        reaccessed = max(0, before.idle_anon - self.idle_since_aging(ages, 0).anon - freed)
        first, second, third = self.agings
        return True, IdleScan(second - first, third - second, before.idle_anon, reaccessed)

    def _end_of(self, aging: float) -> float:
        return aging + self._scan_period * self._parameters.aging_duration_periods
