"""Chooses the tiers for one container's steps, and books what it takes against the node's budgets."""

from collections.abc import Sequence
from dataclasses import replace

from memoffload.arbiter import tier_choice
from memoffload.arbiter.budgets import Budgets
from memoffload.arbiter.fault_latency import FaultLatency
from memoffload.arbiter.tier_choice import Route
from memoffload.control.actions import Step
from memoffload.control.observations import Sample
from memoffload.control.snapshot import Snapshot
from memoffload.states import State
from memoffload.tiers import Tier
from memoffload.units import MIN_STEP, MINUTE, PAGE
from memoffload_agent.assignments import Assignment
from memoffload_agent.container import room
from memoffload_agent.container.cgroup_settings import CgroupSettings
from memoffload_agent.container.context import NodeBudgets, NodeFacts
from memoffload_agent.kernel.compression import USUAL_RAM_SHARE, RamCost
from memoffload_agent.kernel.limits import MemoryLimit
from memoffload_agent.kernel.usage import Usage

_MOST_OVERSHOOT = 16 << 20


class TierRouter:
    def __init__(self) -> None:
        self.latency = FaultLatency()
        self.ram_share = USUAL_RAM_SHARE  # The RAM that a byte of this container takes once compressed.
        self.shared_room: int | None = None  # What may leave if all of it is shared memory. None is no bound.
        self._may_fence = True
        self._booked: tuple[tuple[Tier, ...], int] | None = None  # For the step under way.

    def observe(
        self, used: Usage, sample: Sample, settings: CgroupSettings, limits: Sequence[MemoryLimit], cost: RamCost
    ) -> None:
        known = cost.zswap_share(used) or cost.expected_device_share
        self.ram_share = known or max(self.ram_share, cost.least_zswap_share)
        self.latency.observe(sample)
        self._may_fence = settings.own_swap == 0 or room.Margin(limits, counting_swap=False).is_wide()
        # Reclaim cannot be told to pass over shared memory, so any page that leaves may be a shared one.
        shared_out = min(settings.allowance.shared, used.offloaded) if settings.allowance else 0
        bearable = room.for_shared_memory(settings.members[0]) if used.shared >= MIN_STEP else None
        is_bearable = bearable is None or used.shared + shared_out <= bearable
        self.shared_room = None if is_bearable else max(0, (bearable or 0) - shared_out)

    def route(
        self,
        usable: tuple[Tier, ...],
        size: int,
        snapshot: Snapshot,
        assignment: Assignment,
        node: NodeFacts,
        budgets: NodeBudgets,
    ) -> Route:
        critical, quota = assignment.order.critical, budgets.quotas.get(assignment.tenant)
        traits = tier_choice.Traits(
            critical=critical,
            ram_share=self.ram_share,
            refused=node.now < snapshot.poor_compression_until,
            long_idle=node.now >= snapshot.long_idle_from,
            faults_a_second=snapshot.expected_refaults / PAGE / MINUTE,
            pressure_slo=min(snapshot.targets.memory_pressure, snapshot.targets.io_pressure),
            latency=self.latency,
        )
        left = quota.narrow(budgets.tiers, critical=critical) if quota else budgets.tiers
        shared_binds = self.shared_room is not None and self.shared_room < left.swap
        route = tier_choice.choose(
            usable,
            traits,
            replace(left, swap=self.shared_room or 0) if shared_binds else left,
            size,
            can_disable_writeback=node.host.zswap_writeback_control.available,
            urgent=bool(node.pressure.severity),
        )
        if shared_binds and route.blocked_by is State.NODE_LIMIT:
            return Route((), 0, State.SHARED_MEMORY)
        # Near its limit, a container with swap of its own may need the disk that a step to zswap alone would close.
        return Route((), 0, State.MEMORY_LIMIT) if route.tiers == (Tier.ZSWAP,) and not self._may_fence else route

    def admit(self, step: Step, route: Route, assignment: Assignment, budgets: NodeBudgets) -> Step:
        """Cuts the step to the route's room, and books its ceiling."""
        ceiling = min(step.ceiling, step.size + _MOST_OVERSHOOT, route.room)
        self._booked = route.tiers, ceiling
        pool_before = budgets.tiers.pool
        budgets.tiers.take(route.tiers, ceiling, self.ram_share)
        if quota := budgets.quotas.get(assignment.tenant):
            quota.take(ceiling, pool_before - budgets.tiers.pool)
        return replace(step, size=min(step.size, route.largest_step), ceiling=ceiling)

    def step_ended(self) -> None:
        self._booked = None

    def book_again(self, budgets: Budgets) -> None:
        """Each pass reads the budgets anew from the kernel, which does not know of a step that is still under way."""
        if self._booked:
            budgets.take(*self._booked, self.ram_share)


def book_headroom(most: int, held: int, assignment: Assignment, budgets: NodeBudgets) -> int:
    """Returns the swap that may stay open in place of `held`: at most half of what is left, so that others get some."""
    quota = budgets.quotas.get(assignment.tenant)
    left = min(budgets.tiers.swap, budgets.offload_room, quota.swap if quota else budgets.offload_room) + held
    headroom = max(0, min(most, left // 2))
    budgets.tiers.swap -= headroom - held
    budgets.offload_room -= headroom - held
    if quota:
        quota.take(headroom - held, 0)
    return headroom
