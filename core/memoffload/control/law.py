"""One container's controller: look, reclaim, check. docs/controller.md explains it.

No step is asked for during the warm-up, above an SLO, below minResident or past maxOffload.
"""

import math

from memoffload.control import (
    allowance,
    bounds,
    cache,
    candidates,
    harm,
    inputs,
    look,
    pacing,
    setbacks,
    steps,
    temperature,
)
from memoffload.control.candidates import Candidates
from memoffload.control.steps import Decision, Memory
from memoffload.states import OVER_AN_SLO, State
from memoffload.targets import Targets
from memoffload.units import MIN_STEP

# Otherwise a single fault would breach the SLO of a container that is almost wholly idle.
_LEAST_WORKING_SET = 16 << 20
_ROUNDS_A_BASE = 4
_LONG_IDLE = 8  # Base periods.
_LONGEST_DELAY = 8  # In base periods, of an aging that would interrupt offloading.
_BRISK = 1 / 16  # Of the pool in a base period. Slower offloading gains more from a new survey than from waiting.


def tick_seconds(targets: Targets) -> float:
    """How often the law wants a sample while it offloads: TMO's six seconds, or less for a short cold age."""
    return min(6.0, max(1.0, targets.cold_age // 20))


class Law:
    def __init__(self, targets: Targets) -> None:
        self.targets = targets
        self.temperature = temperature.Temperature(targets.base)
        self.setbacks = setbacks.Setbacks()
        self.harm: harm.Harm | None = None
        self.working_set = _LEAST_WORKING_SET
        self.cache = cache.Cache()
        self.allowance = allowance.Allowance()
        self.started = math.inf
        self.probing = False
        self.cold: inputs.Amount | None = None  # In RAM, and idle for the policy's cold age at least.
        self.next_sample = -math.inf
        self._window = harm.Window()
        self._offloaded_since_aging = 0
        self._swept: dict[Memory, float] = {}  # When a probe last cleared the accessed bits.
        self._disk_behind_zswap = False

    @property
    def promotion_rate(self) -> float | None:
        return sum(self.harm.promoted) / self.working_set if self.harm else None

    @property
    def slo_loads(self) -> tuple[float, float, float] | None:
        """Memory pressure, IO pressure and promotions, each as a share of its SLO."""
        if self.harm is None:
            return None
        return (
            self.harm.memory_pressure / self.targets.memory_pressure,
            self.harm.io_pressure / self.targets.io_pressure,
            sum(self.harm.promoted) / self.working_set / self.targets.promotion_rate,
        )

    @property
    def _budget(self) -> float:
        """Bytes that may be promoted a minute. Without ages all of RAM counts as working set, so half is kept back."""
        if self.probing:
            return self.targets.promotion_rate * self.working_set / 2
        measured = self.temperature.working_set is not None
        return self.targets.promotion_rate * (self.working_set if measured else _LEAST_WORKING_SET)

    @property
    def _round_seconds(self) -> float:
        return self.targets.base / _ROUNDS_A_BASE - tick_seconds(self.targets) / 2

    @property
    def _long_interval(self) -> float:
        return self.targets.cold_age if self.probing else self.temperature.cold_age

    @property
    def _used_up(self) -> bool:
        return self.cold is not None and max(candidates.beyond_reserves(self.temperature, self.cold)) < MIN_STEP

    def retarget(self, targets: Targets) -> None:
        if targets.base != self.targets.base:
            self.temperature, self.cold = temperature.Temperature(targets.base), None
        self.targets = targets

    def wants_ages(self, now: float) -> bool:
        """Reading them costs as much for one container as for all, so a container at rest does not ask."""
        heat = self.temperature
        if heat.look.awaits_result or now >= heat.look.next_aging(self._long_interval):
            return True
        return heat.pool_is_cold(now) and not self._used_up

    def decide(self, sample: inputs.Sample, ages: inputs.Ages | None, permit: inputs.Permit) -> Decision:
        """`ages` may be None unless `wants_ages`. The outcome of a step must be recorded before the next call."""
        now, heat = sample.time, self.temperature
        self.started, self._disk_behind_zswap = min(self.started, now), permit.disk_behind_zswap
        if ages is not None and heat.look.awaits_result:
            heat.after_aging(sample, ages, self.working_set)
            self.allowance.after_aging()
            self.cache.after_aging()
            self._offloaded_since_aging = 0
        self.probing = not (permit.page_ages and heat.look.trusted)
        self._check(sample)
        if self.probing or len(heat.look.agings) < 3:
            self.cold = None
        elif ages is not None:
            self.cold = heat.look.idle_since(ages, 0)

        cold_age = self._long_interval
        next_aging = heat.look.next_aging(cold_age) if permit.page_ages else math.inf
        room, bound = bounds.tightest(self.targets, sample, self.cache.dropped, permit.node_room)
        held = self._held(sample, permit) or (bound if room < MIN_STEP else None)
        found = self._open_candidates(sample, ages, permit)
        # A short interval that ran long would measure the wrong working set, so only long ones wait.
        may_age = heat.look.in_short_interval(cold_age) or (permit.aging and not self._delays(next_aging, now, found))
        lost = ages is not None and permit.aging and not self.probing and heat.look.aged_by_the_kernel(ages)
        if ages is not None and ((now >= next_aging and may_age) or lost):
            heat.look.before_aging(sample, ages, cold_age)
            self.next_sample = now
            return Decision(held or self._resting_state(sample), age=True)
        step = None if held else self._step(sample, found, room)
        undisturbed = self._used_up and self.harm is not None and not any(self.harm.promoted)
        rest = self._round_seconds + (self.targets.base / _ROUNDS_A_BASE if undisturbed else 0)
        watchful = step or self.harm is None or self.setbacks.recently_offloaded
        self.next_sample = now if watchful else min(now + rest, next_aging if next_aging > now else math.inf)
        return Decision(held or (State.OFFLOADING if step else self._resting_state(sample)), step)

    def record(self, step: steps.Step, outcome: steps.Outcome, now: float) -> None:
        price = 0.0 if step.urgent else self.allowance.spend(step, outcome)
        if step.urgent:
            self.temperature.count_offloaded(min(outcome.anon_moved, self.cold_anon(now)), price, now)
            self.cold = self.cold and self.cold._replace(anon=max(0, self.cold.anon - outcome.anon_moved))
        elif step.priced:
            self.temperature.count_offloaded(outcome.anon_moved, price, now)
        elif step.most_scanned is None:
            self.cache.count_spared(outcome, self.targets.base, now)
        elif outcome.scanned >= step.most_scanned or step.memory not in self._swept:
            self._swept[step.memory] = now
        self._offloaded_since_aging += outcome.anon_moved + outcome.file_dropped
        self.cache.count_dropped(outcome.file_dropped, now)
        self.setbacks.record(step, outcome, self.targets.base, now, disk=self._disk_behind_zswap)

    @property
    def inside_slo(self) -> bool:
        return self._worst_slo()[0] < 1

    def room(self, sample: inputs.Sample, node_room: int) -> int:
        """The anonymous memory that the bounds let leave, whatever its temperature."""
        return max(0, min(bounds.tightest(self.targets, sample, self.cache.dropped, node_room)[0], sample.anon))

    def ceiling(self, sample: inputs.Sample) -> int:
        """The most anonymous memory that could be out under any tuning."""
        refused = self.setbacks.poor_yield[Memory.ANON].remembered(sample.time)
        return sample.offloaded + (0 if refused else self.room(sample, sample.resident))

    @property
    def latest(self) -> inputs.Sample | None:
        return self._window.latest

    def cold_anon(self, now: float) -> int:
        """What is known to be idle for the cold age in use."""
        if self.cold is None or not self.temperature.pool_is_cold(now):
            return 0
        return max(0, candidates.beyond_reserves(self.temperature, self.cold).anon)

    def has_more(self, now: float) -> bool:
        """Whether it would offload anonymous memory if a tier were open."""
        return self.probing or (self.cold_anon(now) >= MIN_STEP and (self.saveable() or 0) >= MIN_STEP)

    def long_idle(self, now: float) -> bool:
        return self.cold is not None and self.temperature.mostly_idle_for(_LONG_IDLE * self.targets.base, now)

    def foreseen_promotions(self) -> float:
        """Bytes a minute, once the cold memory is out."""
        hazard, present = self.temperature.hazard(self.targets.cold_age), self.allowance.loads[Memory.ANON].rate
        more = hazard * self.cold.anon if hazard and self.cold else 0
        return max(present, min(present + more, pacing.aim(self._budget)))

    def saveable(self) -> int | None:
        """The anonymous memory in RAM that could leave inside the SLO and the policy's bounds, if that is known."""
        sample, hazard = self._window.latest, self.temperature.hazard(self.targets.cold_age)
        if sample is None or hazard is None or self.cold is None:
            return None
        spare = pacing.aim(self._budget) - sum(load.rate for load in self.allowance.loads.values())
        room, _ = bounds.tightest(self.targets, sample, self.cache.dropped, sample.resident)
        return int(max(0, min(self.cold.anon, room, spare / hazard if hazard else math.inf)))

    def _check(self, sample: inputs.Sample) -> None:
        """Learns from what came back since the last sample."""
        now, previous, heat = sample.time, self._window.latest, self.temperature
        self.harm = self._window.add(sample)
        measured = sample.resident if self.probing or heat.working_set is None else heat.working_set
        self.working_set = max(min(measured, sample.resident), _LEAST_WORKING_SET)
        if self.harm and previous:
            budget, loads = self._budget, self.allowance.loads
            anon, file = sample.promoted_anon - previous.promoted_anon, sample.promoted_file - previous.promoted_file
            self.allowance.observe(inputs.Amount(anon, file), now - previous.time, self.targets.base, budget)
            heat.count_promoted(anon, sample, self.working_set, budget)
            self.cache.count_refaults(file, now - previous.time, self.targets.base, now)
            heat.weigh_huge_pages(sample, loads[Memory.ANON].rate)
            self.setbacks.check(sample, self.cache.dropped, anon + file, self.harm.promoted, budget, self.targets.base)
        self.cache.observe(sample.file)
        for memory in Memory:
            if self.setbacks.ineffective.active(now) or self.setbacks.resting(memory, now):
                self.allowance.stop(memory)
        heat.choose_cold_age(self.targets, self._budget, now)

    def _worst_slo(self) -> tuple[float, State]:
        loads = self.slo_loads
        return max(zip(loads, OVER_AN_SLO, strict=True)) if loads else (math.inf, State.WARMING_UP)

    def _held(self, sample: inputs.Sample, permit: inputs.Permit) -> State | None:
        if not permit.enforce:
            return State.OBSERVING
        if sample.time - self.started < self.targets.warmup:
            return State.WARMING_UP
        load, state = self._worst_slo()
        if load >= 1:
            return state
        if (sample.offloaded or self.cache.dropped) and self._window.seconds < self.targets.base / 2:
            return State.WARMING_UP  # After a restart, what is out already has to show its rate first.
        return State.BACKING_OFF if self.setbacks.ineffective.active(sample.time) else None

    def _resting_state(self, sample: inputs.Sample) -> State:
        if any(rest.active(sample.time) for rest in self.setbacks.poor_yield.values()):
            return State.POOR_YIELD
        if any(rest.active(sample.time) for rest in self.setbacks.failed_probe.values()):
            return State.BACKING_OFF
        if self.setbacks.recently_offloaded:
            return State.OFFLOADING
        if not self.probing and not self.temperature.history.runs:
            return State.WARMING_UP
        return State.HUGE_PAGES if sample.mostly_huge and sample.huge > _LEAST_WORKING_SET else State.SETTLED

    def _candidates(self, sample: inputs.Sample, ages: inputs.Ages | None) -> Candidates:
        now, heat = sample.time, self.temperature
        if self.probing:
            found = candidates.by_probing(sample, self.cache.dropped)
            since = now - self.targets.cold_age * look.NEARLY
            return {memory: each for memory, each in found.items() if self._swept.get(memory, -math.inf) <= since}
        if ages is None or not heat.look.agings or now - heat.look.agings[0] < heat.cold_age * look.NEARLY:
            return {}
        old_cache = candidates.old_cache(heat, sample, sum(each.file for each in ages if each.oldest), self.cache)
        if self.cold is None:
            # Cache needs no survey. It would hold up the first one, so it goes ahead only where it is the larger part.
            return {memory: each for memory, each in old_cache.items() if each.size + each.out > sample.anon}
        hazard = heat.hazard(self.targets.cold_age)
        if hazard is None or not heat.pool_is_cold(now):
            return {}
        return candidates.old_anon(heat, sample, self.cold, hazard) | old_cache

    def _delays(self, next_aging: float, now: float, found: Candidates) -> bool:
        """An aging shuffles the order of the pool and wipes the kernel's counts of reads, so it waits for the pool."""
        if self.probing or not found or now > next_aging + _LONGEST_DELAY * self.targets.base:
            return False
        recent = self.setbacks.recently_offloaded
        # Cache is ready only just before an aging is due, and its first probes are tiny.
        if Memory.FILE in found and now < next_aging + self.targets.base / (1 if recent else _ROUNDS_A_BASE):
            return True
        left = sum(max(0, each.size - each.lukewarm) for each in found.values())
        periods = 1 + max(0, now - next_aging) / self.targets.base
        return left >= MIN_STEP and max(recent, self._offloaded_since_aging / periods) >= left * _BRISK

    def _open_candidates(self, sample: inputs.Sample, ages: inputs.Ages | None, permit: inputs.Permit) -> Candidates:
        return {
            memory: candidate
            for memory, candidate in self._candidates(sample, ages).items()
            if candidate.size >= MIN_STEP
            and permit.enforce
            and (permit.file if memory is Memory.FILE else permit.anon)
            and not self.setbacks.resting(memory, sample.time)
        }

    def _step(self, sample: inputs.Sample, found: Candidates, room: int) -> steps.Step | None:
        if not found or self.harm is None:
            return None
        self.allowance.begin_rounds(found, sum(self.harm.promoted), self._budget, sample.time, self._round_seconds)
        return self.allowance.step(found, room, 1 - self._worst_slo()[0])
