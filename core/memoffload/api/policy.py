"""The spec of the two policy kinds."""

from enum import StrEnum
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, field_validator

from memoffload.api import scalars, schema, selectors
from memoffload.control.tiers import Tier

EXCLUDE_ANNOTATION = f"{schema.GROUP}/exclude"
DNS_LABEL = r"^[a-z0-9]([-a-z0-9]*[a-z0-9])?$"
_CGROUP_NAME = r"[A-Za-z0-9_][-A-Za-z0-9_.:@\\]*"
CGROUP_PATH = f"^/?{_CGROUP_NAME}(/{_CGROUP_NAME})*/?$"
_TIERS_HINT = "must name each tier at most once"


class Mode(StrEnum):
    OBSERVE = "Observe"
    ENFORCE = "Enforce"


class WorkloadClass(StrEnum):
    LATENCY_CRITICAL = "LatencyCritical"
    BEST_EFFORT = "BestEffort"


def _distinct(tiers: list[Tier]) -> list[Tier]:
    if len(set(tiers)) != len(tiers):
        raise ValueError(_TIERS_HINT)
    return tiers


Tiers = Annotated[
    list[Annotated[Tier, Field(json_schema_extra={"maxLength": 16})]],  # The bound keeps the rule's price down.
    Field(max_length=8, json_schema_extra=schema.cel(("self.all(a, self.exists_one(b, a == b))", _TIERS_HINT))),
    AfterValidator(_distinct),
]
Percentile = Annotated[int, Field(ge=50, le=100, strict=True)]


HostCgroup = Annotated[str, Field(max_length=256, pattern=CGROUP_PATH)]


class Slo(schema.UserModel):
    memory_pressure: scalars.Threshold | None = None
    """The share of time in which some task may wait for memory (PSI some). By class: 0.1% or, for BestEffort, 1%."""
    io_pressure: scalars.Threshold | None = None
    """The share of time in which some task may wait for IO (PSI some). By class: 0.1% or, for BestEffort, 1%."""
    promotion_rate: scalars.Threshold | None = None
    """Pages that may be faulted back a minute, as a share of the working set. By class: 0.2% or, for BestEffort, 2%."""


class Tuning(schema.UserModel):
    cold_age: scalars.ColdAge = "2m"
    """The least time that a page must be idle before it is offloaded, from 2s to 8h. The agent raises it for a
    container whose pages come back. The agent's other clocks scale with it."""
    percentile: Percentile = 95
    """The cold age in use is long enough to have met the promotion SLO for this percentage of the past day."""
    warmup: scalars.Warmup = "1m"
    """How long the agent only watches a container before it offloads anything, from 0s to 24h."""


class TuningOverride(schema.UserModel):
    cold_age: scalars.ColdAge | None = None
    """Replaces the policy's cold age."""
    percentile: Percentile | None = None
    """Replaces the policy's percentile."""
    warmup: scalars.Warmup | None = None
    """Replaces the policy's warm-up."""


class ContainerOverride(schema.UserModel):
    name: str = Field(max_length=63, pattern=DNS_LABEL)
    """The name of a container or native sidecar."""
    mode: Mode | None = None
    """Replaces the policy's mode. Observe spares this container."""
    workload_class: WorkloadClass | None = Field(None, alias="class")
    """Replaces the policy's class. Tiers and SLOs that the policy states still apply."""
    tiers: Tiers | None = None
    """Replaces the policy's tiers."""
    slo: Slo | None = None
    """Replaces the policy's SLOs, one by one."""
    min_resident: scalars.Size | None = None
    """Replaces the policy's minResident."""
    max_offload: scalars.Share | None = None
    """Replaces the policy's maxOffload."""
    tuning: TuningOverride | None = None
    """Replaces the policy's tuning, field by field."""


class Autotune(schema.UserModel):
    mode: Literal["Disabled", "Recommend", "Apply"] = "Recommend"
    """What an autotuner may do with this policy. This release ships none, so the value is stored and has no effect."""


class PolicySpec(schema.UserModel):
    selector: selectors.Selector
    """The pods that this policy is for. {} selects every pod in its scope."""
    mode: Mode = Mode.OBSERVE
    """Observe measures and reports, and offloads nothing. Enforce offloads."""
    workload_class: WorkloadClass | None = Field(None, alias="class")
    """Sets the default tiers and SLOs. If unset, a pod is BestEffort when it has that QoS class or a negative
    priority, and LatencyCritical otherwise."""
    tiers: Tiers | None = None
    """Where anonymous memory may go, preferred first. [] drops cold file cache only. By class: [Zswap] or, for
    BestEffort, [Swap, Zswap]."""
    precedence: int = Field(0, ge=-1_000_000, le=1_000_000, strict=True)
    """Among policies of one kind that select a pod, the highest wins, then the oldest, then the first by name."""
    slo: Slo = Slo()
    """The harm that a container may take. Offloading slows as any one is neared, and stops at it."""
    min_resident: scalars.Size = "32Mi"
    """The memory that each container keeps in RAM, not counting its compressed pages."""
    max_offload: scalars.Share = "80%"
    """The largest share of a container's memory that may leave RAM."""
    tuning: Tuning = Tuning()
    """How cold memory is told from warm."""
    # Any more, and the API server finds the rules on minResident too costly.
    containers: list[ContainerOverride] | None = Field(None, max_length=15, json_schema_extra=schema.keyed_by("name"))
    """Settings for up to 15 containers, by name."""
    autotune: Autotune = Autotune()
    """Automatic tuning."""

    @field_validator("containers")
    @classmethod
    def _names_are_distinct(cls, overrides: list[ContainerOverride] | None) -> list[ContainerOverride] | None:
        names = [override.name for override in overrides or ()]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"names {name} twice; merge the two entries")
        return overrides


class ClusterPolicySpec(PolicySpec):
    namespace_selector: selectors.Selector = selectors.Selector()
    """The namespaces that this policy covers. {} is all of them."""
    node_selector: selectors.Selector = selectors.Selector()
    """The nodes that this policy covers. {} is all of them."""
    include_system_pods: bool = Field(False, strict=True)
    """Also cover static pods and those with a system-critical priority."""
    host_cgroups: list[HostCgroup] | None = Field(None, max_length=32)
    """System services to cover on each node, as paths below the cgroup root. A slice stands for every service in it.
    kubelet, the runtime and the agent are never covered."""
