"""The node as a whole: gathers what `memoffload.arbiter` needs from the kernel and the containers, and applies it."""

import logging
import math
from collections.abc import Collection
from pathlib import Path

from memoffload.api import scalars
from memoffload.api.settings import Limits
from memoffload.arbiter import pressure_reclaim
from memoffload.arbiter.budgets import kept_for_critical
from memoffload.arbiter.pressure import Severity
from memoffload.arbiter.pressure_reclaim import ReclaimRequest
from memoffload.ratelimit import TokenBucket
from memoffload_agent.container.context import NodeBudgets, Services
from memoffload_agent.container.manager import Container
from memoffload_agent.kernel import meminfo
from memoffload_agent.kernel.host import Host
from memoffload_agent.node.budgets import BudgetTracker, pool_budget
from memoffload_agent.node.memory_low import MemoryLow
from memoffload_agent.node.pressure_monitor import PressureMonitor
from memoffload_agent.node.quotas import NamespaceQuotas
from memoffload_agent.report import NodeResources
from memoffload_agent.waker import Waker

log = logging.getLogger(__name__)
_PRESSURE_LASTS = 30.0  # The node counts as under pressure for this long after it was last short.
_AGING_BURST = 120.0  # Aging may spend at once the CPU time that it is granted over this long.
Requests = dict[Container, ReclaimRequest]


class NodeArbiter:
    """Its methods take the containers that are assigned now."""

    def __init__(self, services: Services, state_dir: Path, waker: Waker) -> None:
        self.monitor = PressureMonitor(services.paths, services.cgroups, waker, services.clock)
        self.quotas = NamespaceQuotas(services.cgroups)
        self.aging_cpu = TokenBucket()  # In seconds.
        self.under_pressure = False
        self._proc, self._held = services.paths.proc, services.held
        self._was_severe = False
        self._memory_low = MemoryLow(services.cgroups, services.journal, services.clock)
        self._tracker = BudgetTracker(services.paths, state_dir)
        self._pressure_ends = -math.inf
        self._pool_budget = self._floor = 0

    def requests(self, containers: Collection[Container], now: float) -> Requests:
        """What each container should give now because the node is short.

        One whose job is running keeps its share of the need, unless the job is slow, but it cannot be asked until that
        ends. An ordinary job that only waits for a worker could wait long, so it is cancelled.
        """
        pressure = self.monitor.pressure
        if pressure.severity:
            self._pressure_ends = now + _PRESSURE_LASTS
        if self.under_pressure != (now < self._pressure_ends):
            self._toggle_pressure(containers)
        was_severe, self._was_severe = self._was_severe, pressure.severity is Severity.SEVERE
        for each in containers if self._was_severe and not was_severe else ():
            if each.has_allowance:
                each.tick_soon()  # Only a tick shows how much of its offloaded memory has come back.
        if not pressure.severity:
            return {}
        able = {each: each.reclaimable for each in containers if each.reclaimable and not each.job.slow}
        shares = pressure_reclaim.requests(pressure, able)
        for each in shares:
            each.job.cancel_if_waiting()
        return {each: request for each, request in shares.items() if not each.job.working}

    def budgets(self, host: Host, limits: Limits, containers: Collection[Container], now: float) -> NodeBudgets:
        """What is left for the steps of one pass."""
        aging_share = scalars.fraction(limits.max_aging_cpu)
        self.aging_cpu.refill(aging_share, aging_share * _AGING_BURST, now)
        activity = meminfo.activity(self._proc)
        # Nothing is reclaimed while paused, but the operator still has to hear of a shortage to evict borrowers.
        self._floor = int(host.memory * scalars.fraction(limits.min_available))
        self.monitor.configure(host, self._floor, (each.cgroup.path for each in self._held), activity.reclaiming)

        left = self._tracker.read(host, limits, activity.swapped_out, now)
        held = foreseen = 0
        for each in containers:
            each.book(left)
            if each.protected and (reading := each.report.reading):
                held += reading.pool
                foreseen += int(each.expected_in_zswap(under_pressure=self.under_pressure) * each.ram_share)
        self._pool_budget = pool_budget(host, limits)
        left.kept_for_critical = kept_for_critical(self._pool_budget, held, foreseen)
        most_offloaded = int(host.memory * scalars.fraction(limits.max_node_offload))
        return NodeBudgets(
            tiers=left,
            offload_room=most_offloaded - sum(each.offloaded for each in containers),
            quotas=self.quotas.left(host, limits, containers, now, self._held.ram_cost),
            aging_cpu=self.aging_cpu,
        )

    def protect(self, containers: Collection[Container]) -> None:
        self._memory_low.cover({path: need for each in containers for path, need in each.protected.items()})

    def shortfall(self, host: Host) -> int:
        """How much of what is offloaded would not fit in RAM if it all came back."""
        cost = self._held.ram_cost(host)
        saved = sum(cost.saved(each.used) for each in self._held if each.used and each.used.swap)
        if saved and self.monitor.available is None:
            self.monitor.check()
        return max(0, saved - max(0, self.monitor.available or 0))

    @property
    def room_for_recall(self) -> int:
        """What may come back without making the node short."""
        return 0 if self.under_pressure else min(self.monitor.pressure.margin, self.monitor.available or 0)

    def resources(self, shortfall: int) -> NodeResources:
        writes, protected = self._tracker.writes, self._memory_low.amounts
        return NodeResources(
            available=self.monitor.available,
            floor=self._floor,
            under_pressure=self.under_pressure,
            pool_budget=self._pool_budget,
            write_budget=int(writes.level),
            written=int(writes.spent),
            congested=self._tracker.congested,
            protected=sum(size for path, size in protected.items() if path.rpartition("/")[0] not in protected),
            shortfall=shortfall,
        )

    def _toggle_pressure(self, containers: Collection[Container]) -> None:
        self.under_pressure = not self.under_pressure
        if self.under_pressure:
            available = scalars.format_size(max(0, self.monitor.available or 0))
            log.warning("the node is short of memory, with %s available; best-effort containers give first", available)
            self._memory_low.review_soon()
        else:
            log.info("the node is no longer short of memory")
        for each in containers:
            if not each.assignment.order.critical:
                each.job.cancel_if_waiting()
                each.tick_soon()  # Its swap is opened or closed in a tick.
