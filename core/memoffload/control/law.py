"""One container's controller: look, reclaim, check.

Time is cut into rounds of half a cold age. Each round gets an allowance, which ticks spend in steps.
No step is asked for above an SLO, below minResident or past maxOffload.
"""

import math
from collections import deque
from collections.abc import Iterator

from memoffload.control import cohorts, cold_age, harm, inputs, look, pacing, steps
from memoffload.control.steps import Decision, Memory, State

_MAX_STEP = 64 << 20
_STEPS_A_ROUND = 3
# Otherwise a single fault would breach the SLO of a container that is almost wholly idle.
_LEAST_WORKING_SET = 16 << 20
_FIRST_COHORT = 1 / 16
# Emptying the oldest generation makes the kernel age the others and go on into warm pages.
_MOST_OF_COLD = 0.97
_MOST_OF_UNPROVEN = 1 / 8
# A return of this share of the working set is a pattern to learn, not stray accesses.
_REUSE_BURST = 0.05
_MOST_INEFFECTIVE = 0.25


def tick_seconds(targets: inputs.Targets) -> float:
    """How often the law wants a sample: TMO's six seconds, or less for a short cold age."""
    return min(6.0, max(1.0, targets.cold_age // 20))


class Law:
    def __init__(self, targets: inputs.Targets) -> None:
        self.targets = targets
        self.cold_age = cold_age.ColdAge(targets.cold_age)
        self.harm: harm.Harm | None = None
        self.cold: inputs.Amount | None = None
        self.working_set = 0
        self.dropped_cache = 0
        self._started = math.inf
        self._round_started = -math.inf
        self._just_aged = False
        self._window = harm.Window()
        self._look = look.Look()
        self._cohorts = cohorts.Cohorts()
        self._recent_steps: deque[tuple[float, int]] = deque()
        self._ramps = {memory: pacing.Ramp() for memory in Memory}
        self._trials = dict.fromkeys(Memory, steps.Outcome())
        self._poor_yield = {memory: pacing.Backoff() for memory in Memory}
        self._ineffective = pacing.Backoff()
        self._file_expected = 0

    @property
    def promotion_rate(self) -> float | None:
        return sum(self.harm.promoted) / self.working_set if self.harm else None

    @property
    def _budget(self) -> float:
        """Bytes that may be promoted a minute."""
        return self.targets.promotion_rate * self.working_set

    def retarget(self, targets: inputs.Targets) -> None:
        if targets.cold_age != self.targets.cold_age:
            self.cold_age = cold_age.ColdAge(targets.cold_age)
        self.targets = targets

    def decide(self, sample: inputs.Sample, ages: inputs.Ages | None, permit: inputs.Permit) -> Decision:
        """`ages` is None where the kernel gives none. The outcome of a step must be recorded before the next call."""
        now = sample.time
        self._started = min(self._started, now)
        self._check(sample)
        round_is_over = now - self._round_started >= self.cold_age.seconds / 2 - tick_seconds(self.targets) / 2
        if ages is None:
            self._look, self._just_aged, self.cold = look.Look(), False, None
            self.working_set = max(sample.resident, _LEAST_WORKING_SET)
            if round_is_over and self.harm:
                self._round_started = now
                self._begin_probing(
                    Memory.ANY, sample.resident if permit.anon else sample.file, sum(self.harm.promoted)
                )
            return self._reclaim(sample, permit, {Memory.ANY: sample.resident if permit.anon else sample.file})

        self.cold = self._look.cold(ages, self.cold_age.seconds)
        idle = self._look.cold(ages, self.targets.cold_age) or inputs.Amount()
        self.working_set = max(sample.resident - sum(idle), _LEAST_WORKING_SET)
        if self._just_aged:
            self._just_aged = False
            self._begin_round(self._look.after_aging(ages, self.cold_age.seconds))
        elif round_is_over:
            self._round_started, self._just_aged = now, True
            self._look.before_aging(now, ages)
            return Decision(self._held(sample, permit) or self._resting_state(now), age=True)
        cold = self.cold or inputs.Amount()
        return self._reclaim(sample, permit, {Memory.ANON: cold.anon if permit.anon else 0, Memory.FILE: cold.file})

    def record(self, step: steps.Step, outcome: steps.Outcome, now: float) -> None:
        self._ramps[step.memory].left -= outcome.tried
        self._recent_steps.append((now, outcome.anon_moved + outcome.file_dropped))
        self._cohorts.add(now if self.cold is None else self._look.last_used, outcome.anon_moved)
        self.dropped_cache += outcome.file_dropped
        self._file_expected -= outcome.file_dropped
        trial = self._trials[step.memory] + outcome
        self._trials[step.memory] = steps.Outcome() if trial.conclusive else trial
        if trial.poor:
            self._poor_yield[step.memory].trip(now, self.targets.cold_age)
            self._ramps[step.memory].stop()

    def _check(self, sample: inputs.Sample) -> None:
        """Learns from what came back since the last sample."""
        now, previous = sample.time, self._window.latest
        self.harm = self._window.add(sample)
        self.dropped_cache = max(0, self.dropped_cache - max(0, sample.file - self._file_expected))
        self._file_expected = sample.file
        while self._recent_steps and self._recent_steps[0][0] < now - max(self.cold_age.seconds, harm.MINUTE):
            self._recent_steps.popleft()
        if self.harm and previous:
            last_used = self._cohorts.take_back(sample.promoted_anon - previous.promoted_anon)
            if last_used is not None and self.cold is not None and self.harm.promoted.anon > self._budget:
                self.cold_age.remember(self.cold_age.rung_above(now - last_used), now - previous.time)
                if self.harm.promoted.anon > self.working_set * _REUSE_BURST:
                    self.cold_age.expect_reuse(now - last_used, now)
            recent = sum(size for _, size in self._recent_steps)
            if recent and sum(self.harm.promoted) > max(self._budget, recent * _MOST_INEFFECTIVE):
                self._ineffective.trip(now, self.targets.cold_age)
                self._recent_steps.clear()
                for ramp in self._ramps.values():
                    ramp.stop()
        self.cold_age.update(self.targets.percentile, now)

    def _begin_round(self, survey: look.Survey | None) -> None:
        if survey is None or self.harm is None or self.cold is None:
            for ramp in self._ramps.values():
                ramp.stop()
            return
        promoted = self.harm.promoted
        spare = self._budget * pacing.MARGIN - promoted.anon
        affordable = survey.cold
        if survey.revived <= spare:
            best = 0
        elif survey.hazard * survey.cold <= spare:
            best = self.cold_age.rung
        else:
            best = self.cold_age.rung + 1
            affordable = int(spare / survey.hazard) if spare > 0 else 0
        self.cold_age.end_round(best, survey.duration)
        first_cohort = max(int(survey.cold * _FIRST_COHORT), steps.MIN_STEP)
        most = min(int(survey.cold * _MOST_OF_COLD), affordable)
        self._ramps[Memory.ANON].begin_round(promoted.anon / self._budget, first_cohort, most)
        # Aging cannot see read() and write(), so old file cache is only a candidate.
        self._begin_probing(Memory.FILE, self.cold.file, promoted.file)

    def _begin_probing(self, memory: Memory, candidates: int, promoted: int) -> None:
        harmless = max(int(self._budget * pacing.MARGIN), steps.MIN_STEP)  # Inside the SLO even if it all returns.
        most = max(int(candidates * _MOST_OF_UNPROVEN), harmless)
        self._ramps[memory].begin_round(promoted / self._budget, harmless, most)

    def _loads(self) -> dict[State, float]:
        """Each rate as a share of its SLO."""
        if self.harm is None:
            return {State.WARMING_UP: math.inf}
        return {
            State.MEMORY_PRESSURE: self.harm.memory_pressure / self.targets.memory_pressure,
            State.IO_PRESSURE: self.harm.io_pressure / self.targets.io_pressure,
            State.PROMOTION_RATE: sum(self.harm.promoted) / self._budget,
        }

    def _held(self, sample: inputs.Sample, permit: inputs.Permit) -> State | None:
        if not permit.enforce:
            return State.OBSERVING
        if sample.time - self._started < self.targets.warmup:
            return State.WARMING_UP
        state, load = max(self._loads().items(), key=lambda item: item[1])
        if load >= 1:
            return state
        if self._ineffective.active(sample.time):
            return State.BACKING_OFF
        return next((state for state, room in self._rooms(sample, permit) if room < steps.MIN_STEP), None)

    def _rooms(self, sample: inputs.Sample, permit: inputs.Permit) -> Iterator[tuple[State, int]]:
        """How much each bound still allows, less the batch by which the kernel may overshoot."""
        out = sample.offloaded + self.dropped_cache
        yield State.MIN_RESIDENT, sample.resident - self.targets.min_resident - steps.MIN_STEP
        yield State.MAX_OFFLOAD, int((sample.resident + out) * self.targets.max_offload) - out - steps.MIN_STEP
        yield State.NODE_LIMIT, permit.node_room
        if sample.limit is not None and sample.anon + sample.offloaded > sample.limit:
            yield State.MEMORY_LIMIT, 0  # Swap is outside the limit, and must not keep a leak alive.

    def _resting_state(self, now: float) -> State:
        if any(backoff.active(now) for backoff in self._poor_yield.values()):
            return State.POOR_YIELD
        if self._recent_steps:
            return State.OFFLOADING
        return State.WARMING_UP if now - self._started < self.targets.cold_age else State.SETTLED

    def _reclaim(self, sample: inputs.Sample, permit: inputs.Permit, candidates: dict[Memory, int]) -> Decision:
        if held := self._held(sample, permit):
            return Decision(held)
        brake = 1 - max(self._loads().values())
        room = min(room for _, room in self._rooms(sample, permit))
        for memory, candidate in candidates.items():
            ramp = self._ramps[memory]
            pace = max(int(min(ramp.size / _STEPS_A_ROUND, _MAX_STEP) * brake), steps.MIN_STEP)
            ceiling = min(room, candidate - steps.MIN_STEP, room if memory is Memory.ANON else 2 * pace)
            size = min(pace, ramp.left, ceiling)
            if size >= steps.MIN_STEP and not self._poor_yield[memory].active(sample.time):
                return Decision(State.OFFLOADING, steps.Step(memory, size, ceiling))
        return Decision(self._resting_state(sample.time))
