"""Works out which tiers are open to a container, and keeps its zswap settings in line with that."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from memoffload.api import settings
from memoffload.control import tiers
from memoffload.tiers import SWAP_TIERS, Tier
from memoffload.units import MIN_STEP
from memoffload_agent.kernel import cgroup as cgroup_
from memoffload_agent.kernel import host as host_
from memoffload_agent.kernel import tree
from memoffload_agent.state import journal as journal_

_FENCES = {cgroup_.ZSWAP_MAX: Tier.ZSWAP, cgroup_.ZSWAP_WRITEBACK: Tier.SWAP}  # A 0 in the knob shuts the tier.
_NO_FAR_MEMORY = "the node has no far memory; bring CXL or persistent memory online as a NUMA node of a slower tier"
_DEMOTES = (
    "with demotion_enabled, any reclaim would move its pages to far memory; allow it the FarMemory tier, or write "
    "false to /sys/kernel/mm/numa/demotion_enabled"
)


class Plan(NamedTuple):
    tiers: tuple[Tier, ...]  # Those that take swap.
    problem: str | None
    fences: tuple[str, ...]  # Knobs to hold at 0.
    swap_room: int
    standing_loan: bool = False  # Swap stays open between steps.
    far: bool = False  # The FarMemory tier is open too.

    def at_rest(self, route: tuple[Tier, ...]) -> "Plan":
        """The kernel offers each page to zswap first, so the way to the disk is to shut that."""
        to_disk = Tier.SWAP in self.tiers and Tier.ZSWAP not in route
        return self._replace(fences=(*self.fences, cgroup_.ZSWAP_MAX)) if to_disk else self

    def for_step(self, route: tuple[Tier, ...]) -> "Plan":
        """Under a standing loan the disk stays the kernel's last resort."""
        fences = set(self.at_rest(route).fences)
        if route == (Tier.ZSWAP,) and not self.standing_loan:
            fences.add(cgroup_.ZSWAP_WRITEBACK)
        return self._replace(tiers=route, fences=tuple(fences))


NOTHING = Plan((), None, (), 0)


@dataclass
class Constraints:
    swap_room: int
    obstacles: dict[Tier, str] = field(default_factory=dict)

    def narrowed(self, cgroup: cgroup_.Cgroup, journal: journal_.Journal, swap_limit_hint: str | None) -> "Constraints":
        """Adds what one cgroup forbids. Its swap limit binds only if there is a hint to go with it."""
        room = cgroup_.swap_room(cgroup) if swap_limit_hint else None
        narrowed = Constraints(self.swap_room if room is None else min(room, self.swap_room))
        for knob, tier in _FENCES.items():
            if room is not None and room < 2 * MIN_STEP:
                narrowed.obstacles[tier] = f"memory.swap.max of /{cgroup.path} leaves no swap; {swap_limit_hint}"
            elif journal.original(cgroup, knob) == "0":
                narrowed.obstacles[tier] = f"someone else set {knob} of /{cgroup.path} to 0; reset it to use {tier}"
        narrowed.obstacles |= self.obstacles
        return narrowed


class Planner:
    """Lives for one pass of the loop, so that containers share the reads of their ancestors."""

    def __init__(
        self, host: host_.Host, limits: settings.Limits, cgroups: tree.Tree, journal: journal_.Journal
    ) -> None:
        self._host, self._limits, self._tree, self._journal = host, limits, cgroups, journal
        self._node = node_constraints(host, limits)
        self._ancestors: dict[str, Constraints] = {}

    def plan(self, members: Sequence[cgroup_.Cgroup], wanted: Sequence[Tier]) -> Plan:
        constraints = self._inherited(members[0].path.rpartition("/")[0])
        hint = None if self._limits.override_swap_limit else "set the chart value limits.overrideSwapLimit to lend some"
        for member in members:
            constraints = constraints.narrowed(member, self._journal, hint)
        chosen = tiers.place(
            wanted, constraints.obstacles, can_fence_zswap=self._host.zswap_writeback_control.available
        )
        # This fence follows the policy, not the moment: it also guards the pages that are already compressed.
        allowed = [tier for tier in wanted if tier in self._limits.allowed_tiers]
        fences = (cgroup_.ZSWAP_WRITEBACK,) if Tier.SWAP not in allowed else ()
        swapping = tuple(tier for tier in chosen.tiers if tier in SWAP_TIERS)
        return Plan(swapping, chosen.problem, fences, constraints.swap_room, far=swapping != chosen.tiers)

    def _inherited(self, path: str) -> Constraints:
        if path not in self._ancestors:
            above = self._inherited(path.rpartition("/")[0]) if path else self._node
            hint = "raise it, since the agent changes no cgroup above a container"
            self._ancestors[path] = above.narrowed(self._tree.open(path), self._journal, hint)
        return self._ancestors[path]


def node_constraints(host: host_.Host, limits: settings.Limits) -> Constraints:
    node = Constraints(host.swap_beyond_reserve)
    for tier in Tier:
        if tier is Tier.FAR_MEMORY and host.far_memory is None:
            node.obstacles[tier] = _NO_FAR_MEMORY
        elif tier not in limits.allowed_tiers:
            node.obstacles[tier] = f"the administrator does not allow {tier}; see the chart value limits.allowedTiers"
        elif tier is Tier.FAR_MEMORY:
            if host.far_memory and not host.far_memory.available:
                node.obstacles[tier] = host.far_memory.detail
        elif not host.swap.available:
            node.obstacles[tier] = host.swap.detail
        elif node.swap_room < 2 * MIN_STEP:
            node.obstacles[tier] = f"the node's swap is down to its {host_.SWAP_RESERVE:.0%} reserve; add more"
        elif tier is Tier.ZSWAP and not host.zswap.available:
            node.obstacles[tier] = host.zswap.detail
    return node


def impasse(host: host_.Host, limits: settings.Limits, wanted: Sequence[Tier], *, enforce: bool) -> str | None:
    """Why nothing at all can be taken from a container."""
    if host.missing_feature:
        return host.missing_feature.detail
    if not (enforce and host.topology.demotes):
        return None
    if Tier.FAR_MEMORY not in wanted:
        return _DEMOTES
    return node_constraints(host, limits).obstacles.get(Tier.FAR_MEMORY)


def hold(members: Sequence[cgroup_.Cgroup], plan: Plan, journal: journal_.Journal) -> int:
    """Raises the plan's fences and restores the other knobs. Returns how many had been reset from outside."""
    repaired, held = 0, (*plan.fences, *([cgroup_.SWAP_MAX] if plan.standing_loan else []))
    for member in members:  # On some kernels a child copies memory.zswap.writeback instead of obeying it.
        repaired += sum(journal.override(member, knob, "0") for knob in plan.fences)
        journal.restore(member, [knob for knob in journal_.TIER_KNOBS if knob not in held])
    return repaired
