"""Which of the tiers that a policy asks for a container may use on this node."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from memoffload.tiers import Tier

WITHOUT_A_FENCE = "use Linux 6.8 or later, or make zram the node's only swap"


class UsableTiers(NamedTuple):
    tiers: tuple[Tier, ...]  # With none, only file cache is dropped.
    problem: str | None  # Why the preferred tier is not among them.


def among(wanted: Sequence[Tier], blocked_by: Mapping[Tier, str], *, can_disable_writeback: bool) -> UsableTiers:
    """`blocked_by` says why a tier cannot be used. Without memory.zswap.writeback, zswap passes pages on to disk."""
    blocked = dict(blocked_by)
    if not can_disable_writeback and (Tier.SWAP not in wanted or Tier.SWAP in blocked):
        blocked.setdefault(
            Tier.ZSWAP,
            f"this kernel has no memory.zswap.writeback to keep pages off the disk; {WITHOUT_A_FENCE}, "
            "or allow the Swap tier",
        )
    usable = tuple(tier for tier in wanted if tier not in blocked)
    if not wanted or wanted[0] not in blocked:
        return UsableTiers(usable, None)
    causes = "; ".join(dict.fromkeys(blocked[tier] for tier in wanted if tier in blocked))
    return UsableTiers(usable, f"{f'using {usable[0]}' if usable else 'file cache only'}: {causes}")
