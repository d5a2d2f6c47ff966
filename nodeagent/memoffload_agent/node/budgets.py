"""Reads how much the node's pool, swap and disk can still take. The write budget outlasts a restart."""

import math
from pathlib import Path

from memoffload.api import scalars, settings
from memoffload.arbiter.budgets import Budgets, DiskTotals, congested
from memoffload.ratelimit import TokenBucket
from memoffload_agent.kernel import disks, parsers
from memoffload_agent.kernel.compression import Store
from memoffload_agent.kernel.host import Host, Paths
from memoffload_agent.state import write_budget

# Once the kernel's pool is full, it refuses every page until it is down to this share.
_BELOW_KERNELS_LIMIT = 0.9
_LEAST_BURST = 4 << 20  # With less, no step to disk would fit.
_MOST_DEBT = 1 << 30  # Without a cap, one burst of the kernel's own swapping would close the disk for days.
_DISK_SPAN = 2.0  # Over fewer seconds, a step's own requests would look like congestion.


class BudgetTracker:
    def __init__(self, paths: Paths, state_dir: Path) -> None:
        self._sys, self._store = paths.sys, write_budget.WriteBudgetStore(state_dir, paths.boot_id())
        self.writes = TokenBucket()
        self.congested = False
        self._swapped_out: int | None = None
        self._swaps: list[str] = []
        self._disks: dict[Path, DiskTotals | None] = {}
        self._disks_read = -math.inf
        if saved := self._store.load():
            self.writes.level, self.writes.filled_at, self._swapped_out = saved.level, saved.time, saved.swapped_out

    def read(self, host: Host, limits: settings.Limits, swapped_out: int, now: float) -> Budgets:
        """Every write to swap is charged, the kernel's own too, because they wear the disk just as much."""
        rate = scalars.byte_count(limits.disk_write_rate)
        burst = max(scalars.byte_count(limits.disk_write_burst), _LEAST_BURST if rate else 0)
        written = 0 if host.zram_first or self._swapped_out is None else max(0, swapped_out - self._swapped_out)
        self._swapped_out = swapped_out
        self.writes.refill(rate, burst, now)
        self.writes.spend(written)
        self.writes.level = max(self.writes.level, -max(burst, _MOST_DEBT))
        if written:
            self._store.save(now, self.writes.level, swapped_out)
        if now >= self._disks_read + _DISK_SPAN:
            self._disks_read, self.congested = now, self._is_congested(host.swaps, now)
        pool = pool_budget(host, limits) - host.pools.ram
        if host.zram_first and host.pools.zram.room is not None:
            pool = min(pool, host.pools.zram.room)
        return Budgets(
            swap=host.swap_beyond_reserve,
            disk=int(self.writes.level),
            pool=pool,
            congested=self.congested,
            zram=host.zram_first,
        )

    def _is_congested(self, swaps: list[parsers.SwapDevice], now: float) -> bool:
        if (names := [swap.path for swap in swaps]) != self._swaps:
            devices = (disks.block_device(self._sys, swap) for swap in swaps if not swap.is_zram)
            self._swaps = names
            self._disks = {disk: None for device in devices for disk in disks.underneath(self._sys, device)}
        before, self._disks = self._disks, {disk: disks.totals(disk, now) for disk in self._disks}
        pairs = ((before[disk], latest) for disk, latest in self._disks.items())
        return any(congested(earlier, latest) for earlier, latest in pairs if earlier and latest)


def pool_budget(host: Host, limits: settings.Limits) -> int:
    share = scalars.fraction(limits.max_pool)
    if host.store is Store.ZSWAP or not host.zram_first:
        share = min(share, host.zswap_limit * _BELOW_KERNELS_LIMIT)
    return int(host.memory * share)
