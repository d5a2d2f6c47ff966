"""What is left of the node's three budgets: swap space, writes to the swap disk, and RAM for compressed pages."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from memoffload.tiers import Tier

# Nothing can empty the pool on demand, so this share is kept for latency-critical pods that arrive later.
_ALWAYS_KEPT = 0.25
_SLOW_REQUEST = 0.05  # Seconds.
_BUSY = 0.5  # The share of time.


@dataclass
class Budgets:
    """Bytes. Each step books its ceiling, so that steps that run at the same time cannot pass a limit together."""

    swap: int  # Free swap space beyond the reserve.
    disk: int  # What may be written now.
    pool: int  # RAM, for zswap and zram together.
    kept_for_critical: int = 0  # The part of the pool that best-effort containers must leave.
    congested: bool = False
    zram: bool = False  # The swap device that the kernel fills first is compressed RAM.

    def pool_room(self, ram_share: float, *, critical: bool) -> int:
        """How much fits in the pool, before compression. `ram_share` is the RAM that a byte takes there."""
        return int(max(0, self.pool - (0 if critical else self.kept_for_critical)) / ram_share)

    def take(self, tiers: Collection[Tier], size: int, ram_share: float) -> None:
        self.swap -= size
        if Tier.ZSWAP in tiers or self.zram:
            self.pool -= int(size * ram_share)
        if Tier.SWAP in tiers and not self.zram:
            self.disk -= size


def kept_for_critical(budget: int, held: int, foreseen: int) -> int:
    """Latency-critical containers have `held` of the pool, and their cold memory would take `foreseen` more."""
    return max(foreseen, int(budget * _ALWAYS_KEPT) - held)


class DiskTotals(NamedTuple):
    """A block device's running totals, with times in seconds."""

    time: float
    requests: int
    waited: float
    busy: float
    in_flight: int


def congested(before: DiskTotals, after: DiskTotals) -> bool:
    """Busy and slow. Either alone is normal: a fast disk is busy with one request, and a slow one is slow when idle."""
    requests = after.requests - before.requests
    if requests <= 0:
        return before.in_flight > 0 and after.in_flight > 0
    slow = (after.waited - before.waited) / requests >= _SLOW_REQUEST
    return slow and after.busy - before.busy >= _BUSY * (after.time - before.time)
