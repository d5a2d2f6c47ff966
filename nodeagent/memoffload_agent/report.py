"""What the loop is asked to manage, and what it says about it. Both are immutable, so threads can share them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from memoffload.api import settings as settings_
from memoffload.control import harm as harm_
from memoffload.control import steps
from memoffload.control.tiers import Tier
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


@dataclass(frozen=True)
class Orders:
    targets: tuple[Target, ...]
    limits: settings_.Limits
    generation: int = 0


class Counters(NamedTuple):
    requested: int = 0
    busy_seconds: float = 0.0
    cpu_seconds: float = 0.0
    repairs: int = 0
    errors: int = 0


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


class ContainerReport(NamedTuple):
    target: Target
    state: steps.State
    problem: str | None = None
    tiers: tuple[Tier, ...] = ()
    reading: Reading | None = None  # None is unknown, never zero.
    counters: Counters = Counters()


@dataclass(frozen=True)
class NodeReport:
    host: host_.Host
    generation: int | None  # None until the first orders arrive.
    containers: Mapping[Where, ContainerReport]
    time: float
    aging_cpu_seconds: float = 0.0
