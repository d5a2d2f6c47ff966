"""Chooses, among the tiers that a container may use, where its next step goes."""

from collections.abc import Sequence
from typing import NamedTuple

from memoffload.arbiter.budgets import Budgets
from memoffload.arbiter.fault_latency import FaultLatency
from memoffload.states import State
from memoffload.tiers import SWAP_TIERS, Tier
from memoffload.units import MIN_STEP

# When compressed pages take more than this share of their size, zswap saves too little and the disk is preferred.
_POOR_RAM_SHARE = 2 / 3
# The share of the pressure SLO that faults from the disk may take, if the policy prefers the disk and if it does not.
_BEARABLE, _NEGLIGIBLE = 0.5, 0.1
_AS_FAST = 2  # A disk whose faults take at most this many times as long as zswap's is always preferred.
_LEAST_ROOM = {Tier.ZSWAP: 2 * MIN_STEP, Tier.SWAP: 2 << 20}
_LEAST_IN_FLIGHT, _MOST_IN_FLIGHT = 1 << 20, 8 << 20


class Traits(NamedTuple):
    """What has been measured of a container."""

    critical: bool
    ram_share: float  # The RAM that a byte takes once it is compressed.
    refused: bool  # zswap has lately refused its pages.
    long_idle: bool  # What would leave next has been idle for much longer than the policy asks.
    faults_a_second: float  # Expected, once its cold memory is out.
    pressure_slo: float
    latency: FaultLatency


class Route(NamedTuple):
    """The tiers for one step."""

    tiers: tuple[Tier, ...]  # With both, zswap takes what it can and the disk the rest.
    room: int = 0  # What the node's budgets let go there.
    blocked_by: State | None = None  # Why there are no tiers, although the policy allows some.

    @property
    def largest_step(self) -> int:
        """The kernel overshoots while it waits for a disk. If it ran out of swap, it would drop cache in use."""
        in_flight = min(max(self.room // 4, _LEAST_IN_FLIGHT), _MOST_IN_FLIGHT)
        return self.room - in_flight if self.tiers == (Tier.SWAP,) else self.room


def preferred(usable: Sequence[Tier], traits: Traits, *, zram: bool) -> Tier:
    if len(usable) == 1:
        return usable[0]
    if zram or traits.refused or traits.ram_share > _POOR_RAM_SHARE:
        return Tier.SWAP
    disk, zswap = (traits.latency.seconds(tier) for tier in (Tier.SWAP, Tier.ZSWAP))
    if all(map(traits.latency.measured, SWAP_TIERS)) and disk <= _AS_FAST * zswap:
        return Tier.SWAP
    share_of_slo = traits.faults_a_second * disk / traits.pressure_slo
    if usable[0] is Tier.SWAP:
        return Tier.SWAP if share_of_slo <= _BEARABLE else Tier.ZSWAP
    return Tier.SWAP if traits.long_idle and share_of_slo <= _NEGLIGIBLE else Tier.ZSWAP


def choose(
    usable: Sequence[Tier],
    traits: Traits,
    budgets: Budgets,
    size: int,
    *,
    can_disable_writeback: bool,
    urgent: bool = False,
) -> Route:
    """An ordinary step waits for a congested disk that it prefers. An `urgent` one goes to zswap instead."""
    if not usable:
        return Route(())
    pool = min(budgets.swap, budgets.pool_room(traits.ram_share, critical=traits.critical))
    device = pool if budgets.zram else 0 if budgets.congested else min(budgets.swap, budgets.disk)
    if Tier.SWAP not in usable:
        return _only(Tier.ZSWAP, pool, budgets)
    best = preferred(usable, traits, zram=budgets.zram)
    waits = best is Tier.SWAP and budgets.congested and not urgent
    if Tier.ZSWAP not in usable or budgets.zram or traits.refused or pool < _LEAST_ROOM[Tier.ZSWAP] or waits:
        return _only(Tier.SWAP, device, budgets)
    if device >= max(size, _LEAST_ROOM[Tier.SWAP]):
        return Route((Tier.SWAP,), device) if best is Tier.SWAP else Route((Tier.ZSWAP, Tier.SWAP), min(pool, device))
    return Route((Tier.ZSWAP,), pool) if can_disable_writeback else _only(Tier.SWAP, device, budgets)


def _only(tier: Tier, room: int, budgets: Budgets) -> Route:
    if room >= _LEAST_ROOM[tier]:
        return Route((tier,), room)
    if budgets.swap < _LEAST_ROOM[tier]:
        return Route((), 0, State.NODE_LIMIT)
    if tier is Tier.ZSWAP or budgets.zram:
        return Route((), 0, State.POOL_BUDGET)
    return Route((), 0, State.DISK_CONGESTED if budgets.congested else State.DISK_BUDGET)
