"""Reads how much the node's pool, swap and disk can still take. The write budget outlasts a restart."""

import logging
import math
from pathlib import Path
from typing import Literal

import pydantic

from memoffload.api import scalars, schema, settings
from memoffload.arbiter import stores
from memoffload.control import pacing
from memoffload_agent.kernel import disks, files, parsers
from memoffload_agent.kernel import host as host_

log = logging.getLogger(__name__)
# Once the kernel's pool is full, it refuses every page until it is down to this share.
_BELOW_KERNELS_LIMIT = 0.9
_LEAST_BURST = 4 << 20  # With less, no step to disk would fit.
_MOST_DEBT = 1 << 30  # Or one storm of the kernel's own swapping would close the disk for days.
_DISK_SPAN = 2.0  # Over less, a step's own requests would pass for congestion.


class Spent(schema.Model):
    version: Literal[1] = 1
    boot_id: str
    time: float
    level: float
    swapped_out: int


class Storekeeper:
    def __init__(self, paths: host_.Paths, state_dir: Path) -> None:
        self._sys, self._boot_id, self._file = paths.sys, paths.boot_id(), state_dir / "write-budget.json"
        self.budget = pacing.Bucket()
        self.congested = False
        self._swapped_out: int | None = None
        self._swaps: list[str] = []
        self._disks: dict[Path, stores.DiskTotals | None] = {}
        self._disks_read = -math.inf
        self._load()

    def take_stock(self, host: host_.Host, limits: settings.Limits, swapped_out: int, now: float) -> stores.Stores:
        """Every write to swap is charged, the kernel's own too: the disk wears the same."""
        rate = scalars.byte_count(limits.disk_write_rate)
        burst = max(scalars.byte_count(limits.disk_write_burst), _LEAST_BURST if rate else 0)
        written = 0 if host.zram_first or self._swapped_out is None else max(0, swapped_out - self._swapped_out)
        self._swapped_out = swapped_out
        self.budget.refill(rate, burst, now)
        self.budget.spend(written)
        self.budget.level = max(self.budget.level, -max(burst, _MOST_DEBT))
        if written:
            self._save(now, swapped_out)
        if now >= self._disks_read + _DISK_SPAN:
            self._disks_read, self.congested = now, self._is_congested(host.swaps)
        return stores.Stores(
            swap=host.swap_beyond_reserve,
            disk=int(self.budget.level),
            pool=pool_budget(host, limits) - host.pool,
            congested=self.congested,
            zram=host.zram_first,
        )

    def _is_congested(self, swaps: list[parsers.SwapDevice]) -> bool:
        if (names := [swap.path for swap in swaps]) != self._swaps:
            devices = (disks.block_device(self._sys, swap) for swap in swaps if not swap.is_zram)
            self._swaps = names
            self._disks = {disk: None for device in devices for disk in disks.underneath(self._sys, device)}
        before, self._disks = self._disks, {disk: disks.totals(disk) for disk in self._disks}
        pairs = ((before[disk], latest) for disk, latest in self._disks.items())
        return any(stores.congested(earlier, latest) for earlier, latest in pairs if earlier and latest)

    def _load(self) -> None:
        try:
            spent = Spent.model_validate_json(self._file.read_bytes())
        except FileNotFoundError:
            return
        except (OSError, pydantic.ValidationError):
            log.warning("cannot read %s, so the write budget starts full", self._file)
            return
        if spent.boot_id == self._boot_id:
            self.budget.level, self.budget.filled_at, self._swapped_out = spent.level, spent.time, spent.swapped_out

    def _save(self, now: float, swapped_out: int) -> None:
        spent = Spent(boot_id=self._boot_id, time=now, level=self.budget.level, swapped_out=swapped_out)
        try:
            files.replace_whole(self._file, spent.model_dump_json(by_alias=True))
        except OSError as error:
            log.debug("cannot write %s: %s", self._file, error.strerror)  # The journal reports a full disk.


def pool_budget(host: host_.Host, limits: settings.Limits) -> int:
    share = scalars.fraction(limits.max_pool)
    if not host.zram_first:
        share = min(share, host.zswap_limit * _BELOW_KERNELS_LIMIT)
    return int(host.memory * share)
