"""Chooses the tiers for one container's steps, and books what it takes against the node's budgets."""

from dataclasses import replace

from memoffload.arbiter import tier_choice
from memoffload.arbiter.budgets import Budgets
from memoffload.arbiter.fault_latency import FaultLatency
from memoffload.arbiter.tier_choice import Route
from memoffload.control.actions import Step
from memoffload.control.observations import Sample
from memoffload.control.snapshot import Snapshot
from memoffload.tiers import Tier
from memoffload.units import MINUTE, PAGE
from memoffload_agent.assignments import Assignment
from memoffload_agent.container.context import NodeBudgets, NodeFacts
from memoffload_agent.kernel.usage import USUAL_RAM_SHARE, Usage

_MOST_OVERSHOOT = 16 << 20


class TierRouter:
    def __init__(self) -> None:
        self.latency = FaultLatency()
        self.ram_share = USUAL_RAM_SHARE  # The RAM that a byte of this container takes in zswap.
        self._booked: tuple[tuple[Tier, ...], int] | None = None  # For the step under way.

    def observe(self, used: Usage, sample: Sample) -> None:
        self.ram_share = used.ram_share or self.ram_share
        self.latency.observe(sample)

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
        return tier_choice.choose(
            usable,
            traits,
            quota.narrow(budgets.tiers, critical=critical) if quota else budgets.tiers,
            size,
            can_disable_writeback=node.host.zswap_writeback_control.available,
            urgent=bool(node.pressure.severity),
        )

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
