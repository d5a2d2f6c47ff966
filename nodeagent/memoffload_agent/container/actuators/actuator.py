"""What every actuator is given, and what it must do."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from memoffload.control.actions import Outcome
from memoffload.tiers import Tier
from memoffload_agent.container.cgroup_settings import CgroupSettings
from memoffload_agent.container.idleness import IdlenessReader
from memoffload_agent.container.room import Margin
from memoffload_agent.container.splitter import Splitter
from memoffload_agent.container.tier_plan import TierPlan
from memoffload_agent.kernel import host as node
from memoffload_agent.kernel.cgroup import Cgroup
from memoffload_agent.kernel.compression import Store
from memoffload_agent.kernel.host import Host, Paths
from memoffload_agent.kernel.limits import MemoryLimit
from memoffload_agent.kernel.lru_gen import Lruvec


class ActionContext(NamedTuple):
    members: Sequence[Cgroup]  # The container's own cgroup, and then its descendants.
    settings: CgroupSettings  # The only way for an actuator to change a setting.
    plan: TierPlan
    route: tuple[Tier, ...]  # Where anonymous memory goes.
    host: Host
    paths: Paths
    lruvecs: Sequence[Lruvec]  # Empty if the action was not chosen by page ages.
    limits: Sequence[MemoryLimit] = ()
    under_pressure: bool = False  # The node is short of memory, or was a moment ago.
    idleness: IdlenessReader | None = None  # It takes the result of a measurement.
    splitter: Splitter | None = None

    @property
    def to_disk(self) -> bool:
        """A write to zram ends at once, as one to zswap does. One to a disk goes on while the kernel takes more."""
        return Tier.SWAP in self.route and not self.plan.in_zram

    @property
    def store_is_unchanged(self) -> bool:
        """False if since the last pass zswap was switched off, or a disk was added as swap, and that matters."""
        return self.to_disk or node.store(self.paths) is (Store.ZRAM if self.plan.in_zram else Store.ZSWAP)

    def margin_to_lower(self) -> Margin | None:
        """None if lowering its allowance even for a moment could get it killed. Each write checks it again."""
        if self.under_pressure or self.settings.headroom:
            return None
        margin = Margin(self.limits, counting_swap=True)
        return margin if margin.is_wide() else None


class Actuator(ABC):
    """Carries out one action in slices, on a worker thread. The worker can be stopped between any two slices."""

    # Whether an action that was stopped at the workers' time limit goes on after the container's next tick.
    # Otherwise it ends there, and the controller decides anew.
    resumable: ClassVar[bool] = False

    finished = False
    outcome: Outcome | None = None  # What a step has done so far. An action that only measures has none.

    is_withdrawn = False  # The container's assignment has changed. A resumable action then goes on only to measure.

    @abstractmethod
    def run_slice(self, stop: threading.Event) -> None:
        """Does a bounded piece of the work, and sets `finished` after the last. It returns soon once `stop` is set."""
