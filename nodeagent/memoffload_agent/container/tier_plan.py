"""Works out which tiers a container may use, by its policy, the node, and its own cgroups and their ancestors."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from memoffload.api.settings import Limits
from memoffload.arbiter import usable_tiers
from memoffload.tiers import SWAP_TIERS, Tier
from memoffload.units import MIN_STEP
from memoffload_agent.kernel.cgroup import ZSWAP_MAX, ZSWAP_WRITEBACK, Cgroup, swap_room
from memoffload_agent.kernel.compression import Store
from memoffload_agent.kernel.host import SWAP_RESERVE, Host
from memoffload_agent.kernel.tree import Tree
from memoffload_agent.state.journal import Journal

_DISABLES = {ZSWAP_MAX: Tier.ZSWAP, ZSWAP_WRITEBACK: Tier.SWAP}  # A 0 in the knob disables the tier.
_LEAST_SWAP = 2 * MIN_STEP
_NO_FAR_MEMORY = "the node has no far memory; bring CXL or persistent memory online as a NUMA node of a slower tier"
_DEMOTES = (
    "with demotion_enabled, any reclaim would move its pages to far memory; allow it the FarMemory tier, or write "
    "false to /sys/kernel/mm/numa/demotion_enabled"
)


class TierPlan(NamedTuple):
    tiers: tuple[Tier, ...]  # The usable ones that take swap, preferred first.
    problem: str | None
    swap_room: int  # What the node and the swap limits that we do not raise leave.
    disk_allowed: bool  # By the policy and the administrator, whether or not it can be used now.
    far: bool = False  # The FarMemory tier is usable too.
    zswap_allowed: bool = True
    may_raise: bool = True  # The administrator lets the agent raise the container's swap limit.
    in_zram: bool = False  # The node's only swap is zram, so `tiers` has Swap for whichever of the two is allowed.

    def as_in_policy(self, tiers: Sequence[Tier]) -> tuple[Tier, ...]:
        """The names that users know these tiers by."""
        return tuple(Tier.ZSWAP if self.in_zram and not self.disk_allowed else tier for tier in tiers)


@dataclass
class TierConstraints:
    swap_room: int
    blocked_by: dict[Tier, str] = field(default_factory=dict)
    in_zram: bool = False  # Then zswap's knobs disable nothing.

    def narrowed(self, cgroup: Cgroup, journal: Journal, swap_limit_hint: str | None) -> "TierConstraints":
        """Adds what one cgroup forbids. Without a hint its swap limit does not count, since the agent may raise it."""
        room = swap_room(cgroup) if swap_limit_hint else None
        narrowed = TierConstraints(self.swap_room if room is None else min(room, self.swap_room), {}, self.in_zram)
        for knob, tier in _DISABLES.items():
            if room is not None and room < _LEAST_SWAP:
                narrowed.blocked_by[tier] = f"memory.swap.max of /{cgroup.path} leaves no swap; {swap_limit_hint}"
            elif not self.in_zram and journal.original(cgroup, knob) == "0":
                narrowed.blocked_by[tier] = f"someone else set {knob} of /{cgroup.path} to 0; reset it to use {tier}"
        narrowed.blocked_by |= self.blocked_by
        return narrowed


class TierPlanner:
    """It lives for one pass of the loop, so that containers share the reads of their ancestors."""

    def __init__(self, host: Host, limits: Limits, cgroups: Tree, journal: Journal) -> None:
        self._host, self._limits, self._tree, self._journal = host, limits, cgroups, journal
        self._node = node_constraints(host, limits)
        self._ancestors: dict[str, TierConstraints] = {}

    def plan(self, members: Sequence[Cgroup], wanted: Sequence[Tier]) -> TierPlan:
        constraints = self._inherited(members[0].path.rpartition("/")[0])
        hint = None if self._limits.override_swap_limit else "set the chart value limits.overrideSwapLimit to raise it"
        for member in members:
            constraints = constraints.narrowed(member, self._journal, hint)
        usable = usable_among(wanted, constraints, self._host)
        swapping = tuple(tier for tier in usable.tiers if tier in SWAP_TIERS)
        allowed = set(wanted).intersection(self._limits.allowed_tiers)
        return TierPlan(
            tiers=(Tier.SWAP,) if swapping and constraints.in_zram else swapping,
            problem=usable.problem,
            swap_room=constraints.swap_room,
            disk_allowed=Tier.SWAP in allowed,
            far=swapping != usable.tiers,
            zswap_allowed=Tier.ZSWAP in allowed,
            may_raise=self._limits.override_swap_limit,
            in_zram=constraints.in_zram,
        )

    def _inherited(self, path: str) -> TierConstraints:
        if path not in self._ancestors:
            above = self._inherited(path.rpartition("/")[0]) if path else self._node
            hint = "raise it, since the agent changes no cgroup above a container"
            self._ancestors[path] = above.narrowed(self._tree.open(path), self._journal, hint)
        return self._ancestors[path]


def usable_among(wanted: Sequence[Tier], constraints: TierConstraints, host: Host) -> usable_tiers.UsableTiers:
    stays_off_disk = constraints.in_zram or host.zswap_writeback_control.available
    return usable_tiers.among(wanted, constraints.blocked_by, can_disable_writeback=stays_off_disk)


def node_constraints(host: Host, limits: Limits) -> TierConstraints:
    node = TierConstraints(host.swap_beyond_reserve, in_zram=host.store is Store.ZRAM)
    for tier in Tier:
        if tier is Tier.FAR_MEMORY and host.far_memory is None:
            node.blocked_by[tier] = _NO_FAR_MEMORY
        elif tier not in limits.allowed_tiers:
            node.blocked_by[tier] = f"the administrator does not allow {tier}; see the chart value limits.allowedTiers"
        elif tier is Tier.FAR_MEMORY:
            if host.far_memory and not host.far_memory.available:
                node.blocked_by[tier] = host.far_memory.detail
        elif not host.swap.available:
            node.blocked_by[tier] = host.swap.detail
        elif node.swap_room < _LEAST_SWAP:
            node.blocked_by[tier] = f"the node's swap is down to its {SWAP_RESERVE:.0%} reserve; add more"
        elif tier is Tier.ZSWAP and not (host.zswap.available or node.in_zram):
            node.blocked_by[tier] = host.zswap.detail
    return node


def unsupported_reason(host: Host, limits: Limits, wanted: Sequence[Tier], *, enforce: bool) -> str | None:
    """Why nothing at all can be reclaimed from a container on this node."""
    if host.missing_feature:
        return host.missing_feature.detail
    if not (enforce and host.topology.demotes):
        return None
    if Tier.FAR_MEMORY not in wanted:
        return _DEMOTES
    return node_constraints(host, limits).blocked_by.get(Tier.FAR_MEMORY)
