"""What the loop is asked to manage, and what it says about it. Both are immutable, so threads can share them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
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
    repairs: int = 0
    errors: int = 0


@dataclass(frozen=True, slots=True)
class Reading:
    usage: usage_.Usage
    saved: int
    dropped_cache: int
    cold: int | None
    cold_age: float
    working_set: int | None
    harm: harm_.Harm | None
    promotion_rate: float | None


@dataclass(frozen=True, slots=True)
class ContainerReport:
    target: Target
    state: steps.State
    problem: str | None = None
    tiers: tuple[Tier, ...] = ()
    reading: Reading | None = None  # None is unknown, never zero.
    counters: Counters = field(default_factory=Counters)


@dataclass(frozen=True)
class NodeReport:
    host: host_.Host
    generation: int | None  # None until the first orders arrive.
    containers: Mapping[Where, ContainerReport]
    time: float
