"""Where one container's memory goes: its route through the tiers, and the swap lent to it in a shortage."""

from collections.abc import Sequence
from contextlib import suppress

from memoffload.arbiter import fault_costs, routing
from memoffload.arbiter import stores as stores_
from memoffload.control import inputs, steps
from memoffload.control import law as law_
from memoffload.tiers import Tier
from memoffload.units import MINUTE, PAGE
from memoffload_agent import placement, report
from memoffload_agent.kernel import cgroup as cgroup_
from memoffload_agent.kernel import files, parsers, usage
from memoffload_agent.node_view import NodeView
from memoffload_agent.state import journal as journal_

_MOST_OVERSHOOT = 16 << 20


class Outlet:
    def __init__(self) -> None:
        self.costs = fault_costs.FaultCosts()
        self.ram_share = usage.USUAL_RAM_SHARE
        self.lent = 0  # Swap that the kernel may use at any moment.
        self._borrowers: Sequence[cgroup_.Cgroup] = ()
        self._under_way: tuple[tuple[Tier, ...], int] | None = None

    def observe(self, used: usage.Usage, sample: inputs.Sample) -> None:
        self.ram_share = used.ram_share or self.ram_share
        self.costs.observe(sample)

    def route(
        self, plan: placement.Plan, law: law_.Law, node: NodeView, size: int, target: report.Target
    ) -> routing.Route:
        critical, quota = target.rank.critical, node.quotas.get(target.tenant)
        stores = quota.narrow(node.stores, critical=critical) if quota else node.stores
        traits = routing.Traits(
            critical=critical,
            ram_share=self.ram_share,
            refused=law.setbacks.poor_compression.active(node.now),
            long_idle=law.long_idle(node.now),
            faults_a_second=law.foreseen_promotions() / PAGE / MINUTE,
            pressure_slo=min(law.targets.memory_pressure, law.targets.io_pressure),
            costs=self.costs,
        )
        can_fence, urgent = node.host.zswap_writeback_control.available, bool(node.shortage.severity)
        return routing.choose(plan.tiers, traits, stores, size, can_fence=can_fence, urgent=urgent)

    def admit(self, step: steps.Step, route: routing.Route, node: NodeView, target: report.Target) -> steps.Step:
        """Cuts the step to the route's room, and books that."""
        ceiling = min(step.ceiling, step.size + _MOST_OVERSHOOT, route.room)
        self._under_way = route.tiers, ceiling
        pool = node.stores.pool
        node.stores.take(route.tiers, ceiling, self.ram_share)
        if quota := node.quotas.get(target.tenant):
            quota.take(ceiling, pool - node.stores.pool)
        return step._replace(size=min(step.size, route.largest_step), ceiling=ceiling)

    def step_ended(self) -> None:
        self._under_way = None

    def book(self, stores: stores_.Stores) -> None:
        """What was promised in an earlier pass."""
        stores.swap -= self.lent
        if self._under_way:
            stores.take(*self._under_way, self.ram_share)

    def lend(self, members: Sequence[cgroup_.Cgroup], most: int, node: NodeView, target: report.Target) -> None:
        """With its swap closed, a container that grows faster than steps can follow would have the kernel kill one."""
        quota = node.quotas.get(target.tenant)
        left = min(node.stores.swap, node.room, quota.swap if quota else node.room) + self.lent
        change = max(0, min(most, left // 2)) - self.lent
        self.lent, self._borrowers = self.lent + change, members
        node.stores.swap -= change
        node.offloaded += change
        if quota:
            quota.take(change, 0)
        for member in members:
            _lend_to(member, self.lent, node.journal)

    def recall(self, journal: journal_.Journal) -> None:
        """What cannot be restored now stays in the journal, and the next tick that gets further tries again."""
        for member in self._borrowers if self.lent else ():
            with suppress(files.KernelError, journal_.JournalError):
                journal.restore(member, [cgroup_.SWAP_MAX])
        self.lent = 0


def _lend_to(member: cgroup_.Cgroup, loan: int, journal: journal_.Journal) -> None:
    limit = (member.swap_used() + loan) // files.PAGE * files.PAGE
    original = parsers.limit(journal.original(member, cgroup_.SWAP_MAX) or "max")
    if not loan or original is None or original >= limit:
        journal.restore(member, [cgroup_.SWAP_MAX])
    elif not loan / 2 <= (cgroup_.swap_room(member) or 0) <= loan:
        journal.override(member, cgroup_.SWAP_MAX, str(limit))
