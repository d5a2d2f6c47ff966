"""Runs the real controller on the simulated kernel, as the agent would."""

import dataclasses
from typing import Any, NamedTuple, Self

from bench.simulator.kernel import SMALL_IN_HUGE, Kernel
from bench.simulator.pages import Pages
from memoffload.control import visible_state
from memoffload.control.actions import Action, Age, OffloadTrialPages, Outcome, ReadAccessedBits, Step
from memoffload.control.checkpoint import Checkpoint
from memoffload.control.controller import Controller
from memoffload.control.huge_pages import SplitPlanner
from memoffload.control.observations import AccessedBits, IdleReadings, NodeConstraints, Sample, Tick
from memoffload.control.parameters import DEFAULTS, Parameters
from memoffload.control.slo.rates import SloRates
from memoffload.control.snapshot import Snapshot
from memoffload.profiles import SiblingProfile
from memoffload.recording.trace import Recorder
from memoffload.states import State
from memoffload.stored_checkpoint import StoredCheckpoint
from memoffload.targets import Targets
from memoffload.units import MINUTE, PAGE

MIB = 1 << 20
TARGETS = Targets(0.001, 0.001, 0.002, 32 * MIB, 0.8, 120, 95, 60)  # A policy's defaults.
CONSTRAINTS = NodeConstraints(enforce=True, anon=True, node_room=1 << 50, passing_over=True, splitting=True)


class StepTaken(NamedTuple):
    sample: Sample
    rates: SloRates | None
    working_set: int
    step: Step


class Simulation(Kernel):
    def __init__(
        self,
        *groups: Pages,
        ages: bool = True,
        seed: int = 0,
        sibling: SiblingProfile | None = None,
        parameters: Parameters = DEFAULTS,
        recorder: Recorder | None = None,
        **targets: Any,
    ) -> None:
        super().__init__(groups, has_ages=ages, seed=seed)
        self.targets, self.recorder = dataclasses.replace(TARGETS, **targets), recorder or Recorder()
        self.constraints, self._parameters = CONSTRAINTS._replace(page_ages=ages), parameters
        self.pressure = 0.0  # The share of time that it stalls for reasons other than refaults.
        self.requested = self.samples = 0
        self.states: list[State] = []
        self.steps: list[StepTaken] = []
        self.minutes = [0]  # What refaulted in each.
        self._bits: AccessedBits | None = None
        self._counted = 0
        self.start(sibling=sibling)

    @property
    def offloaded(self) -> int:
        return self.size(self.out & ~self.file)

    @property
    def dropped(self) -> int:
        return self.size(self.out & self.file)

    @property
    def refaulted(self) -> int:
        return self.refaulted_anon + self.refaulted_file

    @property
    def snapshot(self) -> Snapshot:
        return self.controller.snapshot(self.now)

    def start(self, checkpoint: Checkpoint | None = None, sibling: SiblingProfile | None = None) -> None:
        self.controller = Controller(self.targets, checkpoint=checkpoint, sibling=sibling, parameters=self._parameters)
        self._planner = SplitPlanner(self._parameters)
        self.trace = self.recorder.open("simulated", self.controller)
        self.trace.started(self.targets, checkpoint, sibling)

    def restart(self) -> Self:
        self.trace.close()
        self.start(StoredCheckpoint.of(self.controller.checkpoint()).checkpoint())
        return self

    def allocate(self, *groups: Pages) -> Self:
        """Adds memory, as a program that is loading does."""
        self._allocate(groups)
        return self

    def run(self, seconds: float) -> Self:
        tick, next_sample = self.snapshot.tick_seconds, self.snapshot.next_sample
        for _ in range(int(seconds / tick)):
            self.use(tick)
            if self.now >= next_sample:
                next_sample = self.decide().next_sample
        return self

    def use(self, seconds: float) -> None:
        super().use(seconds)
        self.stall += self.pressure * seconds
        self.minutes[-1] += self.refaulted - self._counted
        self._counted = self.refaulted
        if self.now // MINUTE >= len(self.minutes):
            self.minutes.append(0)

    def decide(self) -> Snapshot:
        self.samples += 1
        anon, file = (self.size(~self.out & kind) for kind in (~self.file, self.file))
        totals = self.stall, 0, self.refaulted_anon, self.refaulted_file
        sample = Sample(self.now, anon, file, self.offloaded, None, *totals, huge=self.size(self.huge))
        wanted = self.controller.wants_readings(self.now)
        readings = IdleReadings(self.ages() if self.constraints.page_ages and wanted else None, self._bits)
        self._bits, tick = None, Tick(sample, readings, self.constraints)
        decision, snapshot = self.controller.decide(tick)
        self.trace.decided(tick, wanted, decision, snapshot)
        self.states.append(visible_state.choose(decision, snapshot))
        if decision.action:
            self._act(decision.action, sample, snapshot)
        return snapshot

    def _act(self, action: Action, sample: Sample, snapshot: Snapshot) -> None:
        if isinstance(action, Age):
            if action.split_after is not None:
                changes = self._planner.before_aging(self.has_swapped(), action.split_after, self.now)
                for number in changes.split:
                    self.split(number)
                for number in changes.join:
                    self.join(number)
            self.age(afresh=action.afresh)
        elif isinstance(action, ReadAccessedBits):
            self.share_huge_bits()
            idle, used = (self.size(kind & ~self.out & ~self.file) for kind in (~self.used, self.used))
            self._bits = AccessedBits(self.now, *((0, 0) if action.clear else (idle, used)), action.clear)
            self.used &= not action.clear
        else:
            self.steps.append(StepTaken(sample, snapshot.rates, snapshot.working_set, action))
            outcome = (
                self._offload_trial_pages(action) if isinstance(action, OffloadTrialPages) else self.reclaim(action)
            )
            self.requested += action.size
            self.controller.learn(action, outcome, self.now)
            self.trace.learnt(action, outcome, self.now)

    def _offload_trial_pages(self, step: OffloadTrialPages) -> Outcome:
        ranges = self._planner.for_trial_pages(self.has_swapped(), step.size // PAGE, self.now)
        for number in ranges:
            self.split(number)
            self.out[number * SMALL_IN_HUGE + self.random.integers(SMALL_IN_HUGE)] = True
        size = len(ranges) * PAGE
        return Outcome(size, size, size, freed=size)
