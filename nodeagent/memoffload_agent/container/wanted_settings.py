"""The one function that says what a container's memory.swap.max, memory.zswap.max and memory.zswap.writeback should be.

A fence is a 0 in one of the two zswap knobs, which keeps pages out of zswap or off the disk. docs/safety.md has the
reasons for these rules.
"""

from enum import Enum, auto
from typing import NamedTuple

from memoffload.tiers import Tier
from memoffload_agent.container.tier_plan import TierPlan
from memoffload_agent.kernel import files, parsers
from memoffload_agent.kernel.cgroup import SWAP_MAX, ZSWAP_MAX, ZSWAP_WRITEBACK, Cgroup
from memoffload_agent.kernel.compression import Store
from memoffload_agent.state.journal import Allowance, Journal

# The kernel leaves anonymous memory alone unless a whole batch of swap is free. Pages that are on their way in or out
# hold slots too, and the free ones must last until the agent has made room for those.
SPARE = 4 << 20
_LEAST_SPARE_SHARE = 1 / 8  # Of what is offloaded. The part for compressed copies counts towards it.


class Leave(Enum):
    """What a knob is given in place of a value of ours."""

    ORIGINAL = auto()  # The value that it would have without us.
    AS_IT_IS = auto()


class Write(NamedTuple):
    """What a job needs for the length of one write to memory.reclaim."""

    headroom: int  # The swap that the kernel may take. With 0, swap is closed, so that only file cache leaves.
    route: tuple[Tier, ...] = ()
    may_lower: bool = True  # Whether an allowance that leaves more than the headroom is lowered for the write.


class Needs(NamedTuple):
    plan: TierPlan | None = None  # None while no policy is enforced on the container.
    route: tuple[Tier, ...] = ()  # Where its next page should go.
    allowance: Allowance | None = None
    has_own_swap: bool = False  # Its swap limit would be above 0 without us.
    store: Store | None = Store.ZSWAP  # What can keep pages off the disk now.
    headroom: int = 0  # The swap that stays open between steps, while the node is short.
    refill: bool = False  # That headroom has just been booked against the node's budgets, so it may be topped up.
    write: Write | None = None

    @property
    def may_raise(self) -> bool:
        """Whether the swap limit may be above the container's own: only if no page could reach a forbidden tier."""
        rules = self.plan or self.allowance
        if rules is None or not rules.may_raise:
            return False
        return rules.disk_allowed or (rules.zswap_allowed and self.store is not None)

    @property
    def allowed(self) -> int:
        """The bytes by which the allowance raises the swap limit."""
        if not ((allowance := self.allowance) and self.may_raise):
            return 0
        margin = max(allowance.compressed, int(allowance.offloaded * _LEAST_SPARE_SHARE)) + SPARE
        return _whole_pages(allowance.offloaded + margin) + _whole_pages(allowance.for_swap_cache)


def wanted(needs: Needs, cgroup: Cgroup, journal: Journal) -> dict[str, str | Leave]:
    """The three settings of one of a container's cgroups."""
    plan, rules = needs.plan, needs.plan or needs.allowance
    if rules is None:
        return dict.fromkeys((SWAP_MAX, ZSWAP_MAX, ZSWAP_WRITEBACK), Leave.ORIGINAL)
    offload = needs.write if needs.write and needs.write.headroom else None
    route = offload.route if offload else needs.route
    # A fence would make a container's own swap useless for some of its pages, so there it is up only for a write.
    fenced = offload is not None or not needs.has_own_swap
    # The kernel offers each page to zswap first, so the only way to send it to the disk is to disable zswap.
    prefers_disk = plan is not None and Tier.SWAP in plan.tiers and Tier.ZSWAP not in route
    no_zswap = rules.disk_allowed and (prefers_disk or not rules.zswap_allowed)
    # Writeback follows the policy and not the route, because it also guards the pages that are already compressed.
    # A write to zswap alone disables it too, unless the node is short and the disk is the kernel's last resort.
    no_disk = not rules.disk_allowed or (offload is not None and route == (Tier.ZSWAP,) and not needs.headroom)
    if needs.store is Store.ZRAM:  # No page can reach a disk, and zswap would only compress each one a second time.
        no_zswap, no_disk = True, False
    return {
        SWAP_MAX: _swap_max(needs, cgroup, journal),
        ZSWAP_MAX: "0" if fenced and no_zswap else Leave.ORIGINAL,
        ZSWAP_WRITEBACK: "0" if fenced and no_disk else Leave.ORIGINAL,
    }


def own_swap_limit(cgroup: Cgroup, journal: Journal) -> int | None:
    return parsers.limit(journal.original(cgroup, SWAP_MAX) or "max")


def _swap_max(needs: Needs, cgroup: Cgroup, journal: Journal) -> str | Leave:
    """It is never below the container's own limit."""
    is_needed = needs.may_raise and (needs.allowance or needs.write or needs.headroom)
    if not is_needed or (own := own_swap_limit(cgroup, journal)) is None:
        return Leave.ORIGINAL
    limit = at_rest = own + needs.allowed
    present = (parsers.limit(cgroup.knob(SWAP_MAX) or "max") or 0) if needs.headroom else 0
    if write := needs.write:
        limit = _whole_pages(cgroup.swap_used() + write.headroom) if write.headroom else 0
        limit = max(limit, own) if write.may_lower else max(limit, at_rest, present)
    elif needs.headroom:
        used = cgroup.swap_used()
        # Each write goes through the journal, so the limit is left alone until half of the headroom is used.
        needs_more = needs.refill and present - used < needs.headroom / 2
        if at_rest <= present <= used + needs.headroom and not needs_more:
            return Leave.AS_IT_IS
        topped_up = _whole_pages(used + needs.headroom)
        limit = max(at_rest, topped_up if needs.refill else min(present, topped_up))
    return Leave.ORIGINAL if limit == at_rest == own else str(limit)


def _whole_pages(size: int) -> int:
    return size // files.PAGE * files.PAGE
