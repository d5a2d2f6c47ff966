"""The released interface of the controller, as adapters over `Controller`. Nothing in the project uses them.

The released names are kept here as they were: a promotion is a refault, and spared pages are referenced ones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from memoffload.arbiter import usable_tiers
from memoffload.control import actions, observations, visible_state
from memoffload.control.controller import Controller
from memoffload.control.observations import Ages, Amount, IdleReadings, Memory, NodeConstraints, Tick
from memoffload.control.parameters import DEFAULTS
from memoffload.control.slo.rates import SloLoads
from memoffload.control.snapshot import Snapshot
from memoffload.states import State
from memoffload.targets import Targets
from memoffload.tiers import Tier


@dataclass(frozen=True, slots=True)
class Sample:
    time: float
    anon: int
    file: int
    offloaded: int
    limit: int | None
    memory_stall: float
    io_stall: float
    promoted_anon: int
    promoted_file: int
    huge: int = 0
    promoted_zswap: int = 0

    @property
    def resident(self) -> int:
        return _sample(self).resident

    @property
    def mostly_huge(self) -> bool:
        return _sample(self).mostly_huge


@dataclass(frozen=True, slots=True)
class Outcome:
    requested: int = 0
    tried: int = 0
    anon_moved: int = 0
    file_dropped: int = 0
    freed: int = 0
    scanned: int = 0
    spared: int | None = None

    @property
    def conclusive(self) -> bool:
        return _outcome(self).shows_yield(DEFAULTS)

    @property
    def poor(self) -> bool:
        return _outcome(self).has_poor_yield(DEFAULTS)


class Step(NamedTuple):
    memory: Memory
    size: int
    ceiling: int
    priced: bool = True
    most_scanned: int | None = None
    most_spared: int | None = None
    pool: int | None = None
    urgent: bool = False

    def met_used_pages(self, outcome: Outcome) -> bool:
        return self.most_spared is not None and (outcome.spared or 0) > self.most_spared


class Decision(NamedTuple):
    state: State
    step: Step | None = None
    age: bool = False


class Harm(NamedTuple):
    memory_pressure: float
    io_pressure: float
    promoted: Amount


class Law:
    def __init__(self, targets: Targets) -> None:
        self._controller = Controller(targets)
        self._now = 0.0
        self.latest: Sample | None = None

    def retarget(self, targets: Targets) -> None:
        self._controller.retarget(targets)

    def wants_ages(self, now: float) -> bool:
        return self._controller.wants_readings(now)

    def decide(self, sample: Sample, ages: Ages | None, permit: NodeConstraints) -> Decision:
        self.latest, self._now = sample, sample.time
        decision, snapshot = self._controller.decide(Tick(_sample(sample), IdleReadings(ages), permit))
        state, action = visible_state.choose(decision, snapshot), decision.action
        if not isinstance(action, actions.Reclaim):
            return Decision(state, age=action is not None)
        most_scanned = action.max_scanned if isinstance(action, actions.ReclaimBlind) else None
        most_spared = action.max_referenced if isinstance(action, actions.ReclaimIdle) else None
        sizes = action.memory, action.size, action.ceiling
        return Decision(state, Step(*sizes, action.estimated, most_scanned, most_spared, action.max_looked_at))

    def record(self, step: Step, outcome: Outcome, now: float) -> None:
        self._controller.learn(_step(step), _outcome(outcome), now)

    def room(self, sample: Sample, node_room: int) -> int:
        return self._seen_with(sample).room(node_room)

    def ceiling(self, sample: Sample) -> int:
        return self._seen_with(sample).ceiling or 0

    def cold_anon(self, now: float) -> int:
        return self._controller.snapshot(now).reclaimable_anon

    def has_more(self, now: float) -> bool:
        return self._controller.snapshot(now).has_more

    def long_idle(self, now: float) -> bool:
        return now >= self._snapshot.long_idle_from

    def foreseen_promotions(self) -> float:
        return self._snapshot.expected_refaults

    def saveable(self) -> int | None:
        return self._snapshot.saveable

    @property
    def targets(self) -> Targets:
        return self._snapshot.targets

    @property
    def harm(self) -> Harm | None:
        rates = self._snapshot.rates
        return Harm(rates.memory_pressure, rates.io_pressure, rates.refaults) if rates else None

    @property
    def promotion_rate(self) -> float | None:
        return self._snapshot.refault_rate

    @property
    def slo_loads(self) -> SloLoads | None:
        return self._snapshot.loads

    @property
    def inside_slo(self) -> bool:
        return self._snapshot.inside_slo

    @property
    def working_set(self) -> int:
        return self._snapshot.working_set

    @property
    def cold(self) -> Amount | None:
        return self._snapshot.cold

    @property
    def probing(self) -> bool:
        return self._snapshot.blind

    @property
    def started(self) -> float:
        return self._snapshot.started

    @property
    def next_sample(self) -> float:
        return self._snapshot.next_sample

    @property
    def _snapshot(self) -> Snapshot:
        return self._controller.snapshot(self._now)

    def _seen_with(self, sample: Sample) -> Snapshot:
        return self._controller.snapshot(sample.time)._replace(sample=_sample(sample))


def place(wanted: Sequence[Tier], obstacles: Mapping[Tier, str], *, can_fence_zswap: bool) -> usable_tiers.UsableTiers:
    return usable_tiers.among(wanted, obstacles, can_disable_writeback=can_fence_zswap)


def _sample(old: Sample) -> observations.Sample:
    return observations.Sample(
        *(old.time, old.anon, old.file, old.offloaded, old.limit, old.memory_stall, old.io_stall),
        refault_anon=old.promoted_anon,
        refault_file=old.promoted_file,
        huge=old.huge,
        refault_zswap=old.promoted_zswap,
    )


def _outcome(old: Outcome) -> actions.Outcome:
    sizes = old.requested, old.tried, old.anon_moved, old.file_dropped, old.freed, old.scanned
    return actions.Outcome(*sizes, referenced=old.spared)


def _step(old: Step) -> actions.Step:
    memory, size, ceiling = old.memory, old.size, old.ceiling
    if old.urgent:
        return actions.ReclaimUnderPressure(memory=memory, size=size, ceiling=ceiling, max_looked_at=old.pool)
    if old.priced:
        return actions.ReclaimIdle(
            memory=memory, size=size, ceiling=ceiling, max_looked_at=old.pool, max_referenced=old.most_spared
        )
    if old.most_scanned is None:
        return actions.DropOldCache(memory=memory, size=size, ceiling=ceiling)
    return actions.ReclaimBlind(memory=memory, size=size, ceiling=ceiling, max_scanned=old.most_scanned)
