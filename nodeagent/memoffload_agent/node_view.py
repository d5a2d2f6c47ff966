"""One view of the node, shared by the containers that are due together. Each part is read when first needed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from memoffload.api import scalars, settings
from memoffload.arbiter import quotas as quotas_
from memoffload.arbiter import shortage as shortage_
from memoffload.arbiter import stores as stores_
from memoffload.ratelimit import TokenBucket
from memoffload_agent import placement
from memoffload_agent import workers as workers_
from memoffload_agent.far.messages import FarReading
from memoffload_agent.kernel import host as host_
from memoffload_agent.kernel import lru_gen, tree
from memoffload_agent.state import checkpoints as lessons_
from memoffload_agent.state import journal as journal_


@dataclass
class NodeView:
    paths: host_.Paths
    host: host_.Host
    limits: settings.Limits
    cgroups: tree.Tree
    journal: journal_.Journal
    lessons: lessons_.CheckpointStore
    workers: workers_.Workers
    aging: TokenBucket  # CPU seconds.
    offloaded: int  # By every container, counting steps under way.
    stores: stores_.Stores
    shortage: shortage_.Shortage
    alert: bool  # The node is short, or was a moment ago.
    now: float
    quotas: Mapping[str | None, quotas_.Quota]  # By tenant.
    far_readings: Mapping[str, FarReading]

    @cached_property
    def planner(self) -> placement.Planner:
        return placement.Planner(self.host, self.limits, self.cgroups, self.journal)

    @cached_property
    def containers(self) -> dict[tree.ContainerRef, str]:
        return self.cgroups.containers()

    @cached_property
    def page_ages(self) -> lru_gen.Snapshot:
        return lru_gen.snapshot(self.paths.lru_gen, whole_tree=self.cgroups.is_whole)

    @cached_property
    def _most_offloaded(self) -> int:
        return int(self.host.memory * scalars.fraction(self.limits.max_node_offload))

    @property
    def room(self) -> int:
        return self._most_offloaded - self.offloaded
