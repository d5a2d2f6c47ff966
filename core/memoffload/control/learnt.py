"""What the law has learnt about a container, as plain values that can be stored. Add fields only with defaults.

Times are on the samples' clock, so this holds for one cgroup in one boot.
"""

from dataclasses import dataclass, field, replace

from memoffload.control import cache, cold_age, inputs, look
from memoffload.control import cohorts as cohorts_
from memoffload.control import law as law_
from memoffload.control.steps import Memory
from memoffload.ratelimit import Backoff
from memoffload.rightsizing.peak_usage import PeakUsage
from memoffload.targets import Targets


@dataclass(frozen=True)
class Learnt:
    base: float
    started: float
    dropped_cache: int
    ineffective: Backoff
    poor_yield: dict[Memory, Backoff]
    poor_compression: Backoff
    failed_probe: dict[Memory, Backoff]
    history: list[tuple[float, float]]
    reuse: cold_age.Reuse
    cohorts: list[cohorts_.Cohort]
    agings: list[float]
    after_long: bool
    surveys: list[look.Survey]
    pool: inputs.Amount
    working_set: int | None
    idle: tuple[int, ...]
    woke: list[tuple[float, ...]]
    spared_cache: cache.Kept = field(default_factory=cache.Kept)
    returned_cache: cache.Kept = field(default_factory=cache.Kept)
    loads: dict[Memory, float] = field(default_factory=dict)
    need: PeakUsage | None = None


def export(law: law_.Law, need: PeakUsage | None = None) -> Learnt:
    heat = law.temperature
    return Learnt(
        base=heat.base,
        started=law.started,
        dropped_cache=law.cache.dropped,
        ineffective=law.setbacks.ineffective,
        poor_yield=dict(law.setbacks.poor_yield),
        poor_compression=law.setbacks.poor_compression,
        failed_probe=dict(law.setbacks.failed_probe),
        history=list(heat.history.runs),
        reuse=heat.reuse,
        cohorts=[replace(cohort) for cohort in heat.cohorts.all],
        agings=list(heat.look.agings),
        after_long=heat.look.after_long,
        surveys=list(heat.surveys),
        pool=heat.pool,
        working_set=heat.working_set,
        idle=heat.histograms.idle,
        woke=list(heat.histograms.woke),
        spared_cache=law.cache.spared,
        returned_cache=law.cache.returned,
        loads={memory: load.rate for memory, load in law.allowance.loads.items()},
        need=need,
    )


def gist(law: law_.Law) -> object:
    """Changes when the law has learnt something that it paid for with faults or wasted work."""
    lost = law.setbacks
    rests = lost.ineffective, lost.poor_compression, *lost.poor_yield.values(), *lost.failed_probe.values()
    return law.temperature.cold_age, law.temperature.reuse.hold, law.cache.returned.hold, rests


def resume(targets: Targets, learnt: Learnt) -> law_.Law:
    law = law_.Law(targets)
    law.started, law.cache.dropped = learnt.started, learnt.dropped_cache
    law.cache.spared, law.cache.returned = learnt.spared_cache, learnt.returned_cache
    for memory, rate in learnt.loads.items():
        law.allowance.loads[memory].rate = rate
    law.setbacks.ineffective, law.setbacks.poor_compression = learnt.ineffective, learnt.poor_compression
    law.setbacks.poor_yield |= learnt.poor_yield
    law.setbacks.failed_probe |= learnt.failed_probe
    if learnt.base == targets.base:  # Otherwise the thresholds differ.
        heat = law.temperature
        heat.history, heat.reuse = cold_age.History(learnt.history), learnt.reuse
        heat.cohorts.all = [replace(cohort) for cohort in learnt.cohorts]
        heat.look.agings, heat.look.after_long = list(learnt.agings), learnt.after_long
        heat.surveys, heat.pool, heat.working_set = list(learnt.surveys), learnt.pool, learnt.working_set
        heat.histograms.idle, heat.histograms.woke = learnt.idle, list(learnt.woke)
    return law
