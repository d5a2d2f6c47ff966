"""What the loop is asked to manage, and what it says about it. Both are immutable, so threads can share them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePosixPath
from typing import NamedTuple

from memoffload.api import policy as policy_
from memoffload.api import scalars
from memoffload.api import settings as settings_
from memoffload.arbiter import relief
from memoffload.control import harm as harm_
from memoffload.control import steps
from memoffload.profiles import SiblingProfile
from memoffload.states import State
from memoffload.tiers import Tier
from memoffload_agent.far.messages import FarReading
from memoffload_agent.kernel import host as host_
from memoffload_agent.kernel import tree
from memoffload_agent.kernel import usage as usage_


class Names(NamedTuple):
    namespace: str
    pod: str
    container: str
    policy: str

    def __str__(self) -> str:
        return "/".join(name for name in (self.namespace, self.pod, self.container) if name)


Where = tree.ContainerRef | str  # A container to look for, or the path of a cgroup.


@dataclass(frozen=True)
class Target:
    where: Where
    names: Names
    settings: settings_.Settings
    revision: str = ""
    priority: int = 0
    assignment: str = ""  # For a system service, the path in the policy that covers it.
    refusal: str | None = None  # Why that service is left alone.
    workload: str | None = None
    dram_budget: int | None = None
    heritage: SiblingProfile | None = None

    @property
    def workload_name(self) -> str:
        return self.workload or (f"Pod/{self.names.pod}" if self.names.pod else f"Cgroup/{self.names.container}")

    @cached_property
    def tenant(self) -> str | None:
        """The namespace whose own policy covers it. A cluster policy is the administrator's, and has no quota."""
        return self.names.policy.rpartition("/")[0] or None

    @cached_property
    def rank(self) -> relief.Rank:
        return relief.Rank(self.settings.workload_class is policy_.WorkloadClass.LATENCY_CRITICAL, self.priority)


@dataclass(frozen=True)
class HostOrder:
    path: str  # Below the cgroup root.
    policy: str
    settings: settings_.Settings
    overrides: Mapping[str, settings_.Settings]
    revision: str = ""

    def target(self, path: str, refusal: str | None) -> Target:
        settings = self.overrides.get(PurePosixPath(path).stem, self.settings)
        return Target(path, Names("", "", path, self.policy), settings, self.revision, 0, self.path, refusal)


@dataclass(frozen=True)
class Orders:
    targets: tuple[Target, ...]
    limits: settings_.Limits
    generation: int = 0
    hosts: tuple[HostOrder, ...] = ()


class Counters(NamedTuple):
    requested: int = 0
    busy_seconds: float = 0.0
    cpu_seconds: float = 0.0
    repairs: int = 0
    errors: int = 0
    relief: int = 0


class Need(NamedTuple):
    latest: int
    peak: int
    watched_seconds: float


class LastStep(NamedTuple):
    wall_time: float
    outcome: steps.Outcome
    urgent: bool


class Reading(NamedTuple):
    usage: usage_.Usage
    saved: int
    dropped_cache: int
    cold_age: float
    cold: int | None = None
    saveable: int | None = None
    working_set: int | None = None
    harm: harm_.Harm | None = None
    promotion_rate: float | None = None
    ineffective: int | None = None
    thresholds: tuple[float, ...] = ()
    idle: tuple[int, ...] = ()  # This and the next have a value for each threshold, or none at all.
    promotions: tuple[float, ...] = ()
    fault_seconds: tuple[tuple[Tier, float], ...] = ()
    managed_seconds: float | None = None
    ceiling: int | None = None
    saving_ratio: float | None = None
    loads: tuple[float, float, float] | None = None  # In the order of metrics.RESOURCES, each as a share of its SLO.
    need: Need | None = None
    far: int | None = None
    placement: FarReading | None = None
    heritage: SiblingProfile | None = None  # For a new sibling.


class ContainerReport(NamedTuple):
    target: Target
    state: State
    problem: str | None = None
    tiers: tuple[Tier, ...] = ()
    reading: Reading | None = None  # None is unknown, never zero.
    counters: Counters = Counters()
    last_step: LastStep | None = None

    @property
    def taken_from(self) -> bool:
        """By this agent, or by one before it."""
        return bool(self.last_step or (self.reading and (self.reading.usage.offloaded or self.reading.dropped_cache)))

    @property
    def harmed(self) -> bool:
        """A container that only waits for its own disk is over an SLO too, but faults nothing back."""
        reading, slo = self.reading, self.target.settings.far_access
        far_access = reading.placement.far_access if reading and reading.far and reading.placement else None
        if far_access and slo and far_access > scalars.fraction(slo):
            return True
        return bool(reading and reading.loads and max(reading.loads) > 1 and reading.promotion_rate and self.taken_from)


class Supplies(NamedTuple):
    available: int | None
    floor: int
    short: bool
    pool_budget: int
    write_budget: int
    written: int
    congested: bool
    protected: int


@dataclass(frozen=True)
class NodeReport:
    host: host_.Host
    generation: int | None  # None until the first orders arrive.
    containers: Mapping[Where, ContainerReport]
    time: float
    aging_cpu_seconds: float = 0.0
    supplies: Supplies | None = None
