"""Which tiers a container may use."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from memoffload.tiers import Tier


class Placement(NamedTuple):
    tiers: tuple[Tier, ...]  # Empty means file cache only.
    problem: str | None


def place(wanted: Sequence[Tier], obstacles: Mapping[Tier, str], *, can_fence_zswap: bool) -> Placement:
    """`obstacles` says why a tier cannot be used. `can_fence_zswap` is whether zswap can be kept from the disk."""
    blocked = dict(obstacles)
    if not can_fence_zswap and (Tier.SWAP not in wanted or Tier.SWAP in blocked):
        blocked.setdefault(
            Tier.ZSWAP,
            "this kernel has no memory.zswap.writeback to keep pages off the disk; use Linux 6.8 or later, "
            "or allow the Swap tier",
        )
    usable = tuple(tier for tier in wanted if tier not in blocked)
    if not wanted or wanted[0] not in blocked:
        return Placement(usable, None)
    causes = "; ".join(dict.fromkeys(blocked[tier] for tier in wanted if tier in blocked))
    return Placement(usable, f"{f'using {usable[0]}' if usable else 'file cache only'}: {causes}")
