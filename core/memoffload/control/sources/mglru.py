"""The multi-gen LRU (MGLRU) as a source of idleness: what stays in the oldest generation over three agings is cold."""

import math
from dataclasses import replace

from memoffload.control.actions import (
    Action,
    Age,
    DropOldCache,
    Outcome,
    PassOver,
    ReclaimIdle,
    ReclaimUnderPressure,
    Step,
)
from memoffload.control.candidates import Candidate, Candidates, Grant
from memoffload.control.checkpoint import Checkpoint
from memoffload.control.file_cache import FileCache
from memoffload.control.idle.age_buckets import AgeBucket
from memoffload.control.idle.estimator import IdleEstimator
from memoffload.control.observations import Ages, Amount, Memory, NodeConstraints, Sample, Tick
from memoffload.control.parameters import Parameters
from memoffload.control.sources.aging import AGINGS_FOR_A_SCAN, AgingSchedule
from memoffload.control.sources.source import IdleSource
from memoffload.targets import Targets
from memoffload.units import MIN_STEP, MINUTE


class MglruSource(IdleSource):
    def __init__(self, targets: Targets, estimator: IdleEstimator, cache: FileCache, parameters: Parameters) -> None:
        super().__init__(targets, estimator, cache, parameters)
        self._start_afresh()

    def _start_afresh(self) -> None:
        self.working_set = self.cold = None
        self._schedule = AgingSchedule(self._targets.scan_period, self._parameters)
        self._oldest_generation = Amount()  # As the last aging left it. `cold` is what it holds now.
        self._newly_idle = 0  # The anonymous memory that the last aging found idle for the first time.
        self._is_rescanning = False  # A scan has started afresh, and until its end `cold` is that of the last one.
        self._burst_seen: float | None = None  # The aging that showed a first burst, until a scan has started after it.

    def retarget(self, targets: Targets) -> None:
        earlier, self._targets = self._targets, targets
        if targets.scan_period != earlier.scan_period:
            self._start_afresh()

    # Measuring.

    def wants_reading(self, now: float) -> bool:
        """The generations of all cgroups come in one large file, so a container with nothing to do does not ask."""
        if self._schedule.awaits_result or now >= self._schedule.next_aging(self._long_interval):
            return True
        return self._oldest_is_cold(now) and not self.exhausted

    def observe(self, tick: Tick, working_set: int) -> bool:
        ages = tick.readings.generations
        aged = ages is not None and self._schedule.awaits_result
        if ages is not None and aged:
            was_cold = self._oldest_generation.anon
            self._read_aging(tick.sample, ages, working_set)
            # A scan that starts afresh counts no burst before its second aging, which only shrinks the cold memory.
            has_shrunk = was_cold - self._oldest_generation.anon > working_set * self._parameters.burst_share
            is_uncounted = has_shrunk and tick.constraints.merging_hides_use and not tick.constraints.enforce
            self._estimator.has_new_burst |= is_uncounted and not self._estimator.burst_hold.at(tick.sample.time)
        self._follow_burst()
        self.usable = tick.constraints.page_ages and self._schedule.trusted
        self._is_rescanning &= self.usable and not self._schedule.has_scan
        if not (self.usable and self._schedule.has_scan):
            self.cold = self.cold if self._is_rescanning else None
        elif ages is not None:
            self.cold = self._schedule.idle_since_aging(ages, 0)
        return aged

    def next_measurement(self, constraints: NodeConstraints) -> float:
        return self._schedule.next_aging(self._long_interval) if constraints.page_ages else math.inf

    def measure(self, tick: Tick, candidates: Candidates, recently_offloaded: int) -> Action | None:
        ages, now, has_cpu = tick.readings.generations, tick.sample.time, tick.constraints.aging
        if ages is None:
            return None
        due = self.next_measurement(tick.constraints)
        # A short interval that runs long measures no working set, so the budget of CPU stretches only a long one.
        may_age = has_cpu or self._schedule.after_long
        may_age = may_age and not self._aging_waits(due, now, candidates, recently_offloaded)
        must_restart = has_cpu and self.usable and self._schedule.aged_by_the_kernel(ages)
        if not ((now >= due and may_age) or must_restart):
            return None
        continues = 0 < len(self._schedule.agings) < AGINGS_FOR_A_SCAN and not must_restart
        afresh = tick.constraints.merging_hides_use and not continues
        if afresh and self.cold and tick.constraints.under_pressure and not must_restart:
            return None  # While it rescans, a container has no cold memory to give to a node that is short.
        self._is_rescanning |= afresh and self.cold is not None
        self._schedule.before_aging(tick.sample, ages, afresh=afresh)
        return Age(afresh=afresh)

    @property
    def _long_interval(self) -> float:
        if not self.usable or self._burst_seen is not None:
            return self._targets.cold_age
        # While most idle memory needs one more aging to be in the oldest generation, a higher cold age has to wait.
        is_most_to_come = self.cold is not None and self._newly_idle > self.cold.anon
        return self._estimator.cold_age_of_the_scan if is_most_to_come else self._estimator.cold_age

    def _follow_burst(self) -> None:
        """A new burst may be a collection or a hot set that has moved, so one more scan comes before any long one."""
        agings, estimator = self._schedule.agings, self._estimator
        if not agings:
            self._burst_seen = None
        elif self._burst_seen is not None and self._schedule.has_scan and agings[0] >= self._burst_seen:
            self._burst_seen = None
            estimator.keep_only_the_last_scan()
        elif self._burst_seen is None and estimator.has_new_burst:
            self._burst_seen = agings[-1]
        estimator.has_new_burst = False

    def _read_aging(self, sample: Sample, ages: Ages, working_set: int) -> None:
        schedule, parameters, period = self._schedule, self._parameters, self._targets.scan_period
        interval_ended, scan = schedule.after_aging(sample, ages)
        if not (schedule.has_scan or self._is_rescanning):
            self._oldest_generation = Amount()
            self._estimator.forget_resident()
        if not interval_ended:
            return
        if scan:
            self._oldest_generation = schedule.idle_since_aging(ages, 0)
            self._estimator.count_scan(scan, schedule.agings[1], sample, working_set)
        *_, start, end = schedule.agings
        idle = schedule.idle_since_aging(ages, -2)
        idle_before = min(self._oldest_generation.anon, idle.anon)
        newly_idle = AgeBucket(schedule.agings[0], start, resident=idle.anon - idle_before, offloaded=0)
        self._estimator.count_idle(newly_idle, idle_before, sample)
        self._newly_idle = newly_idle.resident
        # An interval that was meant to be one scan period long measures the working set, and a longer one bounds it.
        interval, used = end - start, sample.resident - sum(idle)
        if interval < period * parameters.nearly:
            return
        if interval < parameters.too_late * period or (self.working_set is None and not schedule.after_long):
            self.working_set = used
            self._estimator.update_idle_histogram(end)
        elif self.working_set is not None:
            self.working_set = min(self.working_set, used)

    def _aging_waits(self, due: float, now: float, candidates: Candidates, recently_offloaded: int) -> bool:
        """An aging reverses the oldest generation and wipes the kernel's counts of reads, so it waits for reclaim."""
        parameters, period = self._parameters, self._targets.scan_period
        if not (self.usable and candidates) or now > due + parameters.longest_aging_delay_periods * period:
            return False
        # File cache becomes a candidate only just before an aging is due, so it is given one round to start.
        if Memory.FILE in candidates and now < due + period * (1 if recently_offloaded else parameters.round_periods):
            return True
        return recently_offloaded >= parameters.least_progress * sum(each.size for each in candidates.values())

    # Reclaiming.

    def slo_working_set(self, working_set: int) -> float:
        return self._parameters.least_working_set if self.working_set is None else working_set

    def candidates(self, tick: Tick) -> Candidates:
        sample, ages, agings = tick.sample, tick.readings.generations, self._schedule.agings
        least_age = self._estimator.cold_age_of_the_scan * self._parameters.nearly
        if ages is None or not agings or sample.time - agings[0] < least_age:
            return {}
        old_cache = self._old_cache(sample.time, ages)
        if self._is_rescanning:
            return {}
        if self.cold is None:
            # Cache needs no scan. Dropping it delays the first scan, so it goes ahead only if it is the larger part.
            return {memory: each for memory, each in old_cache.items() if each.size + each.out > sample.anon}
        reaccess_rate = self._estimator.reaccess_rate
        if reaccess_rate is None or not self._oldest_is_cold(sample.time):
            return {}
        return {Memory.ANON: self._old_anon(tick, self.cold, reaccess_rate)} | old_cache

    def step(self, grant: Grant) -> Step:
        if grant.memory is Memory.FILE:
            return DropOldCache(size=grant.size, ceiling=grant.ceiling)
        if grant.pass_over:
            return PassOver(size=grant.size, ceiling=grant.size)
        return ReclaimIdle(
            size=grant.size,
            ceiling=grant.ceiling,
            max_looked_at=grant.candidate.size,
            max_referenced=int(grant.spare * max(1, grant.candidate.minutes_watched)),
            bearable=grant.spare,
        )

    def learn(self, step: Step, outcome: Outcome, cost: float, now: float) -> None:
        match step:
            case ReclaimIdle():
                self._count_offloaded(outcome.anon_moved, cost, now)
            case DropOldCache():
                self._cache.count_referenced(outcome, self._targets.scan_period, now)
            case ReclaimUnderPressure():
                # Such a step can take warm memory too, whose age is not known.
                self._count_offloaded(min(outcome.anon_moved, self.reclaimable_anon(now)), cost, now)
                if self.cold:
                    self.cold = self.cold._replace(anon=max(0, self.cold.anon - outcome.anon_moved))

    def _count_offloaded(self, size: int, cost: float, now: float) -> None:
        if self._schedule.agings:  # There are none if the scan period changed during the step.
            self._estimator.count_offloaded(size, cost, self._schedule.agings[0], now)

    def _old_anon(self, tick: Tick, cold: Amount, reaccess_rate: float) -> Candidate:
        parameters, period, scans = self._parameters, self._targets.scan_period, self._estimator.scans
        size, since_aging = self._beyond_reserves(cold).anon, tick.sample.time - self._schedule.agings[-1]
        return Candidate(
            size,
            tick.sample.offloaded,
            reaccess_rate,
            is_all_scanned=scans[-1].idle_for >= scans[0].idle_for,
            can_pass_over=tick.constraints.passing_over,
            minutes_watched=since_aging / MINUTE if since_aging >= period * parameters.least_referenced_periods else 0,
        )

    def _old_cache(self, now: float, ages: Ages) -> Candidates:
        """An aging wipes the counts by which the kernel keeps cache that is read(). They need a period to regrow."""
        if now - self._schedule.agings[-1] < self._targets.scan_period * self._parameters.nearly:
            return {}
        cache = self._cache
        size = sum(each.file for each in ages if each.oldest) - cache.in_use(now) - MIN_STEP
        return {Memory.FILE: Candidate(size, cache.dropped, None, read_back_rate=cache.read_back_rate)}

    def _oldest_is_cold(self, now: float) -> bool:
        return self._schedule.has_scan and now - self._schedule.agings[0] >= self._estimator.cold_age_of_the_scan

    def _beyond_reserves(self, cold: Amount) -> Amount:
        oldest, out = self._oldest_generation.anon, self._estimator.buckets.total("offloaded")
        is_risky = self._targets.promotion_rate * (self.working_set or 0) < MIN_STEP
        is_worth_it = not is_risky or oldest >= out * self._parameters.least_gain
        reserve = int(oldest * self._parameters.generation_reserve) if is_worth_it else oldest
        return Amount(cold.anon - MIN_STEP - reserve, cold.file - MIN_STEP)

    # Reporting.

    @property
    def exhausted(self) -> bool:
        return self.cold is not None and max(self._beyond_reserves(self.cold)) < MIN_STEP

    def reclaimable_anon(self, now: float) -> int:
        if self.cold is None or not self._oldest_is_cold(now):
            return 0
        return max(0, self._beyond_reserves(self.cold).anon)

    def expected_anon(self, sample: Sample) -> int:
        """Until the first scan, any of it may turn out to be cold."""
        if self.cold is not None:
            return self.cold.anon
        return self._oldest_generation.anon if self._estimator.scans else sample.anon

    def save(self, checkpoint: Checkpoint) -> Checkpoint:
        return replace(
            checkpoint,
            agings=tuple(self._schedule.agings),
            after_long=self._schedule.after_long,
            oldest_generation=self._oldest_generation,
            newly_idle=self._newly_idle,
            working_set=self.working_set,
        )

    def restore(self, checkpoint: Checkpoint) -> None:
        self._schedule.agings, self._schedule.after_long = list(checkpoint.agings), checkpoint.after_long
        self._oldest_generation, self.working_set = checkpoint.oldest_generation, checkpoint.working_set
        self._newly_idle = checkpoint.newly_idle
