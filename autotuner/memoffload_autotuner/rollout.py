"""The rules of a rollout. Each turns one status into the next, so that a restart at any moment loses nothing."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from scipy import special

from memoffload.api import autotune
from memoffload.api.autotune import RolloutStage, TuningReason
from memoffload_autotuner import model

_SHARES = {RolloutStage.CANARY: 0.1, RolloutStage.PARTIAL: 0.5}
_WORSE = 1.5
_SIGNIFICANCE = 0.01
SAMPLES_A_STEP = 5  # A rate covers the last minute, which is a fifth of the usual resolution.
BAKES_READ = 4  # Gaps in the metrics make a stage longer than one bake, so this many bakes are read.
_GRACE = timedelta(days=2)  # A stage that is still unproven this long after those bakes is withdrawn.
_NAMES = {"promotions": "the promotion rate", "memory": "memory pressure", "io": "IO pressure"}
RESOURCES = tuple(_NAMES)


class RolloutTiming(NamedTuple):
    bake: float  # The seconds of metrics that each stage needs.
    quarantine: float  # The seconds for which a candidate that was rolled back is avoided.


class SloSamples(NamedTuple):
    """The samples of one rate that has an SLO, in a group of containers."""

    samples: int
    breaches: int
    load: float  # The sum of the samples, each as a share of the SLO.


class GroupMetrics(NamedTuple):
    """The rates of a group of containers during a stage."""

    seconds: float  # The time in which all three rates are known for at least one container.
    rates: Mapping[str, SloSamples]  # By resource.


def start(
    status: autotune.TuningStatus, candidate: autotune.TunedSettings, positions: Sequence[int], now: datetime
) -> autotune.TuningStatus:
    rollout = autotune.Rollout(
        settings=candidate, stage=RolloutStage.CANARY, reach=0, started_at=now, stage_started_at=now
    )
    return _under_way(status, rollout, positions)


def advance(
    status: autotune.TuningStatus,
    treated: GroupMetrics,
    control: GroupMetrics,
    positions: Sequence[int],
    timing: RolloutTiming,
    now: datetime,
    blocker: str | None = None,
) -> autotune.TuningStatus:
    """`positions` are those of the pods that run now. With a `blocker`, the rollout can roll back but not advance."""
    rollout = status.rollout
    assert rollout
    if cause := breach(treated, control):
        return roll_back(status, cause, timing, now)
    if not positions:
        blocker = "Prometheus has no recent figures of this policy's pods"
    elif not treated.seconds and (now - rollout.stage_started_at).total_seconds() > timing.bake / 2:
        blocker = "no container reports its rates under the candidate; see that the operator and the agents run"
    overdue = now > rollout.stage_started_at + timedelta(seconds=BAKES_READ * timing.bake) + _GRACE
    if overdue and (blocker or treated.seconds < timing.bake):
        message = f"{rollout.settings} was withdrawn unproven: {blocker or 'its pods run too seldom to be judged'}"
        ended = {"rollout": None, "recommendation": None, "reason": TuningReason.NO_DATA, "message": message}
        return status.model_copy(update=ended)
    if blocker:
        return hold(_under_way(status, rollout, positions), TuningReason.NO_DATA, blocker)
    if treated.seconds < timing.bake:
        return _under_way(status, rollout, positions)
    if rollout.stage is RolloutStage.FULL:
        message = f"{rollout.settings} came through every stage, and holds for all pods"
        done = {"rollout": None, "recommendation": None, "applied": rollout.settings}
        return status.model_copy(update=done | {"reason": TuningReason.APPLIED, "message": message})
    following = RolloutStage.PARTIAL if rollout.stage is RolloutStage.CANARY else RolloutStage.FULL
    return _under_way(status, rollout.model_copy(update={"stage": following, "stage_started_at": now}), positions)


def hold(status: autotune.TuningStatus, reason: TuningReason, why: str) -> autotune.TuningStatus:
    where = f"the rollout waits in its {status.rollout.stage} stage: " if status.rollout else ""
    return status.model_copy(update={"reason": reason, "message": where + why})


def roll_back(status: autotune.TuningStatus, cause: str, timing: RolloutTiming, now: datetime) -> autotune.TuningStatus:
    assert status.rollout
    settings, stage = status.rollout.settings, status.rollout.stage
    rejection = autotune.Rejection(settings=settings, until=now + timedelta(seconds=timing.quarantine), cause=cause)
    return status.model_copy(
        update={
            "rollout": None,
            "recommendation": None,
            "rejected": [*status.rejected, rejection][-autotune.MOST_REJECTED :],
            "reason": TuningReason.ROLLED_BACK,
            "message": f"{settings} was withdrawn in its {stage} stage: {cause}",
        }
    )


def breach(treated: GroupMetrics, control: GroupMetrics) -> str | None:
    """Describes the SLO that the candidate breaches, if any. A breach that the control group shares does not count."""
    for resource, own in treated.rates.items():
        other = control.rates.get(resource, SloSamples(1, 0, 0))
        often, usually = own.breaches / own.samples, other.breaches / other.samples
        expected = min(1.0, max(model.TAIL, _WORSE * usually))
        # This is a binomial test. A trial is a step and not a sample, because one breach shows in several samples.
        bad, trials = own.breaches / SAMPLES_A_STEP, own.samples / SAMPLES_A_STEP
        if bad and special.betainc(bad, trials - bad + 1, expected) < _SIGNIFICANCE:
            return f"{_NAMES[resource]} was over its SLO {often:.1%} of the time, against {usually:.1%} without it"
        mean, usual = own.load / own.samples, other.load / other.samples
        if mean > max(1, _WORSE * usual):
            return f"{_NAMES[resource]} averaged {mean:.0%} of its SLO, against {usual:.0%} without it"
    return None


def reach(stage: RolloutStage, positions: Sequence[int]) -> int:
    """At least one pod gets the candidate. Until the last stage, one is left as a control if there are two or more."""
    if stage is RolloutStage.FULL:
        return autotune.EVERY_POD
    count = max(1, min(math.ceil(_SHARES[stage] * len(positions)), len(positions) - 1))
    return sorted(positions)[count - 1] + 1 if positions else 0


def _under_way(
    status: autotune.TuningStatus, rollout: autotune.Rollout, positions: Sequence[int]
) -> autotune.TuningStatus:
    """As pods come and go, the rollout's reach changes only once it covers too few of them, or far too many."""
    due = reach(rollout.stage, positions)
    held, wanted = (sum(each < edge for each in positions) for edge in (rollout.reach, due))
    if rollout.stage is RolloutStage.FULL or not wanted <= held <= 1.5 * wanted:
        rollout = rollout.model_copy(update={"reach": due})
    message = f"{rollout.settings} is in its {rollout.stage} stage"
    return status.model_copy(update={"rollout": rollout, "reason": TuningReason.ROLLING_OUT, "message": message})
