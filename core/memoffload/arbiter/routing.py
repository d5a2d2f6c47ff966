"""Chooses, among the tiers that a container may use, where its next step goes."""

from collections.abc import Sequence
from typing import NamedTuple

from memoffload.arbiter import fault_costs
from memoffload.arbiter import stores as stores_
from memoffload.states import State
from memoffload.tiers import SWAP_TIERS, Tier
from memoffload.units import MIN_STEP

# Beyond this zswap gives back too little, and the disk gives back all.
_POOR_RAM_SHARE = 2 / 3
# Of the pressure SLO, what faults from disk may take: if the policy prefers the disk, and if it does not.
_BEARABLE, _NEGLIGIBLE = 0.5, 0.1
_AS_FAST = 2
_LEAST_ROOM = {Tier.ZSWAP: 2 * MIN_STEP, Tier.SWAP: 2 << 20}
_IN_FLIGHT = (1 << 20, 8 << 20)


class Traits(NamedTuple):
    """What has been measured of a container."""

    critical: bool
    ram_share: float  # That a byte takes once compressed.
    refused: bool  # zswap has lately refused its pages.
    long_idle: bool  # What would leave next is much older than the policy asks.
    faults_a_second: float  # Foreseen, once its cold memory is out.
    pressure_slo: float
    costs: fault_costs.FaultCosts


class Route(NamedTuple):
    tiers: tuple[Tier, ...]  # With both, zswap takes what it will and the disk the rest.
    room: int = 0
    obstacle: State | None = None  # Why there are no tiers, although the policy allows some.

    @property
    def largest_step(self) -> int:
        """The kernel overshoots while it waits for a disk. Out of swap, it would then take cache in use."""
        in_flight = min(max(self.room // 4, _IN_FLIGHT[0]), _IN_FLIGHT[1])
        return self.room - in_flight if self.tiers == (Tier.SWAP,) else self.room


def favourite(usable: Sequence[Tier], traits: Traits, *, zram: bool) -> Tier:
    if len(usable) == 1:
        return usable[0]
    if zram or traits.refused or traits.ram_share > _POOR_RAM_SHARE:
        return Tier.SWAP
    disk, zswap = (traits.costs.seconds(tier) for tier in (Tier.SWAP, Tier.ZSWAP))
    if all(map(traits.costs.measured, SWAP_TIERS)) and disk <= _AS_FAST * zswap:
        return Tier.SWAP
    share_of_slo = traits.faults_a_second * disk / traits.pressure_slo
    if usable[0] is Tier.SWAP:
        return Tier.SWAP if share_of_slo <= _BEARABLE else Tier.ZSWAP
    return Tier.SWAP if traits.long_idle and share_of_slo <= _NEGLIGIBLE else Tier.ZSWAP


def choose(
    usable: Sequence[Tier], traits: Traits, stores: stores_.Stores, size: int, *, can_fence: bool, urgent: bool = False
) -> Route:
    """`can_fence` is whether zswap can be kept from the disk. Only an `urgent` step goes round a congested one."""
    if not usable:
        return Route(())
    pool = min(stores.swap, stores.pool_room(traits.ram_share, critical=traits.critical))
    device = pool if stores.zram else 0 if stores.congested else min(stores.swap, stores.disk)
    if Tier.SWAP not in usable:
        return _only(Tier.ZSWAP, pool, stores)
    best = favourite(usable, traits, zram=stores.zram)
    waits = best is Tier.SWAP and stores.congested and not urgent
    if Tier.ZSWAP not in usable or stores.zram or traits.refused or pool < _LEAST_ROOM[Tier.ZSWAP] or waits:
        return _only(Tier.SWAP, device, stores)
    if device >= max(size, _LEAST_ROOM[Tier.SWAP]):
        return Route((Tier.SWAP,), device) if best is Tier.SWAP else Route((Tier.ZSWAP, Tier.SWAP), min(pool, device))
    return Route((Tier.ZSWAP,), pool) if can_fence else _only(Tier.SWAP, device, stores)


def _only(tier: Tier, room: int, stores: stores_.Stores) -> Route:
    if room >= _LEAST_ROOM[tier]:
        return Route((tier,), room)
    if stores.swap < _LEAST_ROOM[tier]:
        return Route((), 0, State.NODE_LIMIT)
    if tier is Tier.ZSWAP or stores.zram:
        return Route((), 0, State.POOL_BUDGET)
    return Route((), 0, State.DISK_CONGESTED if stores.congested else State.DISK_BUDGET)
