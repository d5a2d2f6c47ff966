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
_BY_CHANCE = 0.01
SAMPLES_A_STEP = 5  # A rate covers the last minute, which is a fifth of the usual resolution.
BAKES_READ = 4  # A stage outlasts its bake by the gaps in its data.
_PATIENCE = timedelta(days=2)  # Beyond those.
_NAMES = {"promotions": "the promotion rate", "memory": "memory pressure", "io": "IO pressure"}
RESOURCES = tuple(_NAMES)


class Pace(NamedTuple):
    """Seconds."""

    bake: float
    quarantine: float


class Harm(NamedTuple):
    """One rate that has an SLO, in a group of containers."""

    samples: int
    breaches: int
    load: float  # The sum of the samples, each as a share of the SLO.


class Record(NamedTuple):
    """What a group of containers went through."""

    seconds: float  # In which all three rates are known for any of them.
    harm: Mapping[str, Harm]


def start(
    status: autotune.TuningStatus, candidate: autotune.TunedSettings, positions: Sequence[int], now: datetime
) -> autotune.TuningStatus:
    rollout = autotune.Rollout(
        settings=candidate, stage=RolloutStage.CANARY, reach=0, started_at=now, stage_started_at=now
    )
    return _under_way(status, rollout, positions)


def advance(
    status: autotune.TuningStatus,
    treated: Record,
    untouched: Record,
    positions: Sequence[int],
    pace: Pace,
    now: datetime,
    doubt: str | None = None,
) -> autotune.TuningStatus:
    """`positions` are those of the pods that run now. With a `doubt`, it may go back but not on."""
    rollout = status.rollout
    assert rollout
    if cause := breach(treated, untouched):
        return roll_back(status, cause, pace, now)
    if not positions:
        doubt = "Prometheus has no recent figures of this policy's pods"
    elif not treated.seconds and (now - rollout.stage_started_at).total_seconds() > pace.bake / 2:
        doubt = "no container reports its rates under the candidate; see that the operator and the agents run"
    overdue = now > rollout.stage_started_at + timedelta(seconds=BAKES_READ * pace.bake) + _PATIENCE
    if overdue and (doubt or treated.seconds < pace.bake):
        message = f"{rollout.settings} was withdrawn unproven: {doubt or 'its pods run too seldom to be judged'}"
        ended = {"rollout": None, "recommendation": None, "reason": TuningReason.NO_DATA, "message": message}
        return status.model_copy(update=ended)
    if doubt:
        return hold(_under_way(status, rollout, positions), TuningReason.NO_DATA, doubt)
    if treated.seconds < pace.bake:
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


def roll_back(status: autotune.TuningStatus, cause: str, pace: Pace, now: datetime) -> autotune.TuningStatus:
    assert status.rollout
    settings, stage = status.rollout.settings, status.rollout.stage
    rejection = autotune.Rejection(settings=settings, until=now + timedelta(seconds=pace.quarantine), cause=cause)
    return status.model_copy(
        update={
            "rollout": None,
            "recommendation": None,
            "rejected": [*status.rejected, rejection][-autotune.MOST_REJECTED :],
            "reason": TuningReason.ROLLED_BACK,
            "message": f"{settings} was withdrawn in its {stage} stage: {cause}",
        }
    )


def breach(treated: Record, untouched: Record) -> str | None:
    """Harm that other pods take too is not the candidate's doing."""
    for resource, harm in treated.harm.items():
        other = untouched.harm.get(resource, Harm(1, 0, 0))
        often, usually = harm.breaches / harm.samples, other.breaches / other.samples
        expected = min(1.0, max(model.TAIL, _WORSE * usually))
        # The binomial's tail, by steps: one bad spell shows in several samples.
        bad, trials = harm.breaches / SAMPLES_A_STEP, harm.samples / SAMPLES_A_STEP
        if bad and special.betainc(bad, trials - bad + 1, expected) < _BY_CHANCE:
            return f"{_NAMES[resource]} was over its SLO {often:.1%} of the time, against {usually:.1%} without it"
        mean, usual = harm.load / harm.samples, other.load / other.samples
        if mean > max(1, _WORSE * usual):
            return f"{_NAMES[resource]} averaged {mean:.0%} of its SLO, against {usual:.0%} without it"
    return None


def reach(stage: RolloutStage, positions: Sequence[int]) -> int:
    """Of however few pods, at least one has the candidate. Until the last stage, one is left to compare with."""
    if stage is RolloutStage.FULL:
        return autotune.EVERY_POD
    count = max(1, min(math.ceil(_SHARES[stage] * len(positions)), len(positions) - 1))
    return sorted(positions)[count - 1] + 1 if positions else 0


def _under_way(
    status: autotune.TuningStatus, rollout: autotune.Rollout, positions: Sequence[int]
) -> autotune.TuningStatus:
    """As pods come and go, the reach moves only once it holds too few of them, or far too many."""
    due = reach(rollout.stage, positions)
    held, wanted = (sum(each < edge for each in positions) for edge in (rollout.reach, due))
    if rollout.stage is RolloutStage.FULL or not wanted <= held <= 1.5 * wanted:
        rollout = rollout.model_copy(update={"reach": due})
    message = f"{rollout.settings} is in its {rollout.stage} stage"
    return status.model_copy(update={"rollout": rollout, "reason": TuningReason.ROLLING_OUT, "message": message})
