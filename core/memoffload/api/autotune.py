"""What the autotuner writes to a policy's status, and what the operator makes of it."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any, NamedTuple, Self

from pydantic import Field, ValidationError

from memoffload.api import policy, scalars, schema
from memoffload.api import settings as settings_

EVERY_POD = 1 << 32
# A guard's verdict, and that of a rollout, is rewritten this often, changed or not.
HEARTBEAT = timedelta(minutes=5)
MOST_REJECTED = 8


class Knobs(schema.Model):
    cold_age: scalars.ColdAge
    """As `tuning.coldAge`."""
    percentile: policy.Percentile
    """As `tuning.percentile`."""
    warmup: scalars.Warmup
    """As `tuning.warmup`."""

    def __str__(self) -> str:
        return f"coldAge {self.cold_age}, percentile {self.percentile}, warmup {self.warmup}"

    @property
    def numbers(self) -> tuple[float, int, float]:
        """Each is the more cautious the larger it is."""
        return scalars.seconds(self.cold_age), self.percentile, scalars.seconds(self.warmup)

    @classmethod
    def of(cls, tuning: policy.Tuning) -> Self:
        return cls(**dict(tuning))


class Recommendation(schema.Model):
    settings: Knobs
    """Values for `tuning`. They and the figures are from history that the search did not see."""
    expected_saved_bytes: int
    """The RAM that they would have given back, on average."""
    expected_gain_bytes: int
    """That, less what the settings in force would have. It is negative if those must become more cautious."""
    promotion_tail: str
    """The 98th percentile of the promotion rate, as a share of its SLO."""
    confidence: str
    """The share of resamples of that history in which they are the better settings, and inside the SLO."""


class Stage(StrEnum):
    CANARY = "Canary"
    PARTIAL = "Partial"
    FULL = "Full"


class Rollout(schema.Model):
    settings: Knobs
    """The candidate."""
    stage: Stage
    """How far it has come."""
    reach: int
    """Pods whose name hashes below this have the candidate, out of 2^32."""
    started_at: datetime
    """When the rollout began."""
    stage_started_at: datetime
    """When this stage began."""


class Rejection(schema.Model):
    settings: Knobs
    """A candidate that was rolled back."""
    until: datetime
    """Until then, a candidate must save a tenth less than it would."""
    cause: str
    """What was breached."""


class Reason(StrEnum):
    RECOMMENDED = "Recommended"
    ALREADY_BEST = "AlreadyBest"
    ROLLING_OUT = "RollingOut"
    APPLIED = "Applied"
    SEARCHING = "Searching"
    SHORT_HISTORY = "ShortHistory"
    NO_DATA = "NoData"
    UNAVAILABLE = "Unavailable"
    NOTHING_INSIDE_SLO = "NothingInsideSlo"
    NOT_CONFIRMED = "NotConfirmed"
    ROLLED_BACK = "RolledBack"


class TuningStatus(schema.Model):
    basis: str
    """A digest of the spec's `tuning`, class, SLOs and bounds. When it changes, what was applied is withdrawn."""
    reason: str
    """The reason of the Tuned condition."""
    message: str
    """Its message."""
    next_search: datetime | None = None
    """When history is next searched."""
    recommendation: Recommendation | None = None
    """What the last search found, if it is better than the settings in force."""
    rollout: Rollout | None = None
    """The rollout under way."""
    checked_at: datetime | None = None
    """When the autotuner last looked after a rollout, to within five minutes."""
    applied: Knobs | None = None
    """The settings that last came through a rollout. Under Apply they replace `tuning`."""
    rejected: list[Rejection] = Field(default_factory=list, max_length=MOST_REJECTED)
    """Recent rollbacks."""


class GuardStatus(schema.Model):
    basis: str
    """A digest of `slo.query`."""
    halted: bool
    """Whether offloading is stopped. While the value is unknown, this stays as it was."""
    reason: str
    """The reason of the GuardMet condition."""
    message: str
    """Its message."""
    checked_at: datetime
    """When the query last ran, to within five minutes."""
    breached_at: datetime | None = None
    """When the value was last seen over its maximum."""


class Verdicts(schema.Model):
    autotune: TuningStatus | None = None
    """The autotuner's findings and its rollout."""
    guard: GuardStatus | None = None
    """The autotuner's last check of `slo.query`."""

    @classmethod
    def read(cls, body: Mapping[str, Any]) -> Self:
        """From a policy. What cannot be read counts as absent, and the spec's own settings then hold."""
        readable = {}
        for name in cls.model_fields:
            with suppress(ValidationError):
                readable[name] = getattr(cls.model_validate({name: body.get("status", {}).get(name)}), name)
        return cls(**readable)

    def about(self, spec: policy.PolicySpec) -> "Verdicts":
        """Without those that an edit of the spec has outdated."""
        tuned = self.autotune and spec.autotune.mode != "Disabled" and self.autotune.basis == tuning_basis(spec)
        guarded = self.guard and spec.slo.query and self.guard.basis == guard_basis(spec.slo.query)
        return Verdicts(autotune=self.autotune if tuned else None, guard=self.guard if guarded else None)


def is_fresh(verdict: GuardStatus | TuningStatus, now: datetime) -> bool:
    return verdict.checked_at is not None and now - verdict.checked_at <= 2 * HEARTBEAT


def _promises(holder: policy.PolicySpec | policy.ContainerOverride) -> list[object]:
    slo = holder.slo or policy.Slo()
    return [holder.workload_class, slo.memory_pressure, slo.io_pressure, slo.promotion_rate]


def tuning_basis(spec: policy.PolicySpec) -> str:
    """It is stored, so a field that a later release adds must not change it."""
    bounds = spec.autotune.bounds
    ranges = [(each.min, each.max) for each in (bounds.cold_age, bounds.percentile, bounds.warmup)]
    own = {each.name: _promises(each) for each in spec.containers or () if any(_promises(each))}
    return schema.digest([Knobs.of(spec.tuning).numbers, _promises(spec), own, ranges])


def guard_basis(query: policy.Query) -> str:
    return schema.digest([query.expression, query.max])


def position(namespace: str, pod: str) -> int:
    """A pod's place in the order of a rollout."""
    return int.from_bytes(hashlib.sha256(f"{namespace}/{pod}".encode()).digest()[:4])


def untuned(spec: policy.PolicySpec) -> tuple[str, ...]:
    """The containers for which the user has chosen."""
    return tuple(each.name for each in spec.containers or () if each.tuning or each.mode is policy.Mode.OBSERVE)


class Steering(NamedTuple):
    """The part of the verdicts that changes a container's settings."""

    halted: bool = False
    applied: Knobs | None = None
    candidate: Knobs | None = None
    reach: int = 0

    @classmethod
    def of(cls, spec: policy.PolicySpec, verdicts: Verdicts) -> Self:
        current = verdicts.about(spec)
        halted = spec.slo.query is not None and (current.guard is None or current.guard.halted)
        if current.autotune is None or spec.autotune.mode != "Apply":
            return cls(halted)
        if rollout := current.autotune.rollout:
            return cls(halted, current.autotune.applied, rollout.settings, rollout.reach)
        return cls(halted, current.autotune.applied)

    def tries(self, namespace: str, pod: str) -> bool:
        """Whether the pod has the rollout's candidate."""
        return self.reach > 0 and position(namespace, pod) < self.reach

    def tuned(self, settings: settings_.Settings, namespace: str, pod: str) -> settings_.Settings:
        knobs = self.candidate if self.tries(namespace, pod) else self.applied
        return settings.model_copy(update=dict(knobs)) if knobs else settings

    def guarded(self, settings: settings_.Settings) -> settings_.Settings:
        """Observe would also stop it, but would lift memory.low and the fence that keeps its pages off the disk."""
        return settings.model_copy(update={"max_offload": "0%"}) if self.halted else settings
