"""Notices steps that do not help, and makes that kind of memory wait, for longer each time."""

from collections import deque
from typing import NamedTuple

from memoffload.control.actions import Outcome, Step
from memoffload.control.observations import Amount, Memory, NodeConstraints, Sample
from memoffload.control.parameters import Parameters
from memoffload.ratelimit import Backoff
from memoffload.units import MINUTE


class _RecentStep(NamedTuple):
    time: float
    memory: Memory
    moved: int


class Backoffs:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.refaulted = dict.fromkeys(Memory, Backoff())  # The refault SLO was breached soon after a step.
        self.poor_yield = dict.fromkeys(Memory, Backoff())  # Steps have freed little of what they tried.
        self.poor_compression = Backoff()  # The same with a disk to turn to, so anonymous memory skips zswap.
        self.ineffective_bytes = 0  # A running total of what refaulted soon after it left.
        self._recent: deque[_RecentStep] = deque()
        self._last_was_blind = False
        self._yields = dict.fromkeys(Memory, Outcome())  # Summed over steps, until there is enough to judge.

    @property
    def recently_offloaded(self) -> int:
        return sum(each.moved for each in self._recent)

    def _recently_moved(self, memory: Memory) -> int:
        return sum(each.moved for each in self._recent if each.memory is memory)

    def holds(self, memory: Memory, now: float) -> bool:
        return self.poor_yield[memory].active(now) or self.refaulted[memory].active(now)

    def count_step(
        self, step: Step, outcome: Outcome, scan_period: float, now: float, constraints: NodeConstraints
    ) -> None:
        parameters, memory = self._parameters, step.memory
        self._last_was_blind = step.blind
        # The kernel may meet a blind step for anonymous memory from older cache. That part is a trial of file cache.
        instead = outcome.file_dropped if step.blind and memory is Memory.ANON else 0
        for kind, moved in (memory, outcome.moved - instead), (Memory.FILE, instead):
            if moved:
                self._recent.append(_RecentStep(now, kind, moved))
        earlier, judged = self._yields[memory], step.for_yield(outcome)
        summed = Outcome(tried=earlier.tried + judged.tried, freed=earlier.freed + judged.freed)
        self._yields[memory] = Outcome() if summed.shows_yield(parameters) else summed
        if not summed.has_poor_yield(parameters):
            return
        if constraints.disk_behind_zswap and memory is Memory.ANON:
            wait = parameters.poor_compression_periods * scan_period
            self.poor_compression = self.poor_compression.trigger(now, wait, parameters.backoff)
        else:
            wait = parameters.poor_yield_periods * scan_period
            self.poor_yield[memory] = self.poor_yield[memory].trigger(now, wait, parameters.backoff)

    def count_refaults(self, sample: Sample, new: int, last_minute: Amount, budget: float, scan_period: float) -> None:
        """`new` has refaulted since the last sample, and `last_minute` within the last minute."""
        parameters, now = self._parameters, sample.time
        while self._recent and self._recent[0].time < now - max(scan_period, MINUTE):
            self._recent.popleft()
        self.ineffective_bytes += min(new, self.recently_offloaded)
        if sum(last_minute) <= budget:
            return
        memory = Memory.ANON if last_minute.anon >= last_minute.file else Memory.FILE
        if self._last_was_blind and max(last_minute) > sample.resident * parameters.burst_share:
            # The burst may recur on a period. Without page ages, the only way to keep it in RAM is not to reclaim.
            periods = parameters.rare_periods
        elif new and 0 < self._recently_moved(memory) * parameters.ineffective_share < max(last_minute):
            periods = parameters.refaulted_periods
        else:
            return
        self.refaulted[memory] = self.refaulted[memory].trigger(now, periods * scan_period, parameters.backoff)
