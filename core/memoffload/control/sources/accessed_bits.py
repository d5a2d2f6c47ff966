"""Accessed bits as a source of idleness, for a node without page ages: clear them, and later count those that are set.

A cycle reads them after one scan period for the working set, after the cold age for the cold memory, and a scan period
later again, for how much of that was used after all. They tell how much is cold and not which pages, so reclaim stays
blind, and the count bounds it. Reclaim goes by the same bits, so it waits for the end of a cycle, when every page in
use has its bit set, and the next cycle waits for reclaim.
"""

import math

from memoffload.control.actions import Action, Outcome, ReadAccessedBits, Step
from memoffload.control.candidates import Candidates
from memoffload.control.file_cache import FileCache
from memoffload.control.idle.age_buckets import AgeBucket
from memoffload.control.idle.estimator import IdleEstimator
from memoffload.control.idle.scan import IdleScan
from memoffload.control.observations import AccessedBits, Amount, Memory, NodeConstraints, Sample, Tick
from memoffload.control.parameters import Parameters
from memoffload.control.sources.blind import BlindSource
from memoffload.targets import Targets
from memoffload.units import MIN_STEP


class AccessedBitsSource(BlindSource):
    def __init__(self, targets: Targets, estimator: IdleEstimator, cache: FileCache, parameters: Parameters) -> None:
        super().__init__(targets, estimator, cache, parameters)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.working_set = self.cold = None
        self._cleared = self._read = -math.inf  # When the bits were last cleared, and last read.
        self._at_cold_age: AccessedBits | None = None  # This cycle's reading after the cold age.
        self._is_scanned = False  # This cycle has had its last reading.
        self._last_progress = -math.inf
        self._offloaded = 0

    def retarget(self, targets: Targets) -> None:
        earlier, self._targets = self._targets, targets
        if targets.scan_period != earlier.scan_period:
            self._start_afresh()

    # Measuring.

    def observe(self, tick: Tick, working_set: int) -> bool:
        self.usable, self._offloaded = tick.constraints.accessed_bits, tick.sample.offloaded
        if not self.usable:
            self._start_afresh()
        elif (bits := tick.readings.accessed_bits) and bits.cleared:
            self._cleared, self._read, self._at_cold_age, self._is_scanned = bits.time, bits.time, None, False
        elif bits and math.isfinite(self._cleared):
            self._count(bits, tick.sample, working_set)
        return False

    def next_measurement(self, constraints: NodeConstraints) -> float:
        period = self._targets.scan_period
        if not constraints.accessed_bits:
            return math.inf
        if self._is_scanned:
            return self._read
        if self._at_cold_age:
            return self._read + period * self._parameters.first_short_interval
        return self._cleared + (self._estimator.cold_age if self._read > self._cleared else period)

    def measure(self, tick: Tick, candidates: Candidates, recently_offloaded: int) -> Action | None:
        now, constraints = tick.sample.time, tick.constraints
        if now < self.next_measurement(constraints) or not constraints.aging:
            return None
        if self._is_scanned and self._reclaim_goes_on(tick):
            return None
        return ReadAccessedBits(clear=self._is_scanned or not math.isfinite(self._cleared))

    def _count(self, bits: AccessedBits, sample: Sample, working_set: int) -> None:
        parameters, estimator, watched = self._parameters, self._estimator, bits.time - self._cleared
        if self._read == self._cleared and watched < parameters.too_late * self._targets.scan_period:
            self.working_set = bits.used
        self._read, idle = bits.time, min(bits.idle_anon, sample.anon)
        if watched >= self._targets.cold_age * parameters.nearly:
            self.cold = Amount(anon=idle)
        if earlier := self._at_cold_age:
            # Memory that was freed meanwhile is no longer idle either, but it has not been used.
            reaccessed = max(0, min(earlier.idle_anon - bits.idle_anon, bits.used - earlier.used))
            scan = IdleScan(earlier.time - self._cleared, bits.time - earlier.time, earlier.idle_anon, reaccessed)
            estimator.count_idle(AgeBucket(self._cleared, self._cleared, earlier.idle_anon, 0), 0, sample)
            estimator.count_scan(scan, earlier.time, sample, working_set)
            estimator.update_idle_histogram(bits.time)
            self._is_scanned, self._last_progress = True, bits.time
        elif watched >= estimator.cold_age * parameters.nearly:
            self._at_cold_age = bits

    def _reclaim_goes_on(self, tick: Tick) -> bool:
        """A blind step that has scanned much is followed by a wait of one cold age, which is no lack of progress."""
        now, constraints, period = tick.sample.time, tick.constraints, self._targets.scan_period
        has_anon = constraints.anon and self._takeable >= MIN_STEP
        has_cache = constraints.file and constraints.file_alone and tick.sample.file >= 2 * MIN_STEP
        if not (constraints.enforce and (has_anon or has_cache)):
            return False
        is_overdue = now > self._read + self._parameters.longest_aging_delay_periods * period
        return not is_overdue and now < self._last_progress + self._targets.cold_age + period

    # Reclaiming.

    def _met_stale_bits(self, memory: Memory, outcome: Outcome) -> bool:
        return False  # They were all cleared when this count began.

    @property
    def _takeable(self) -> int:
        """The last of it stays, because a blind step that meets no more cold pages takes used ones."""
        if self.cold is None:
            return 0
        reserve = (self.cold.anon + self._offloaded) * self._parameters.counted_cold_reserve
        return self.cold.anon - int(reserve) - MIN_STEP

    def slo_working_set(self, working_set: int) -> float:
        return super().slo_working_set(working_set) if self.working_set is None else working_set

    def candidates(self, tick: Tick) -> Candidates:
        if not self._is_scanned:
            return {}
        found = super().candidates(tick)
        if anon := found.get(Memory.ANON):
            size = min(anon.size, self._takeable)
            found[Memory.ANON] = anon._replace(size=size, in_use=anon.size - size)
        return found

    def learn(self, step: Step, outcome: Outcome, cost: float, now: float) -> None:
        super().learn(step, outcome, cost, now)
        if outcome.moved:
            self._last_progress = now
        if self.cold and outcome.anon_moved:
            self.cold = Amount(anon=max(0, self.cold.anon - outcome.anon_moved))
            self._estimator.count_offloaded(outcome.anon_moved, cost, self._cleared, now)

    # Reporting.

    def expected_anon(self, sample: Sample) -> int:
        return self.cold.anon if self.cold else 0
