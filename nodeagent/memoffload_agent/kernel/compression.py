"""Which part of the kernel serves the Zswap tier, and the RAM that compressed pages really take."""

from collections.abc import Collection
from enum import StrEnum
from typing import NamedTuple

from memoffload_agent.kernel import files
from memoffload_agent.kernel.usage import Usage
from memoffload_agent.kernel.zram import Totals

USUAL_RAM_SHARE = 1 / 3  # The RAM that a compressed byte takes. This is the median of Google's fleet.
# These allocators put at most two or three compressed pages in one, however well they compress.
_LEAST_SHARES = {"zbud": 1 / 2, "z3fold": 1 / 3}
_ENOUGH_TO_TELL = 2 << 20


class Store(StrEnum):
    """What keeps pages compressed in RAM, and never lets one reach a disk."""

    ZSWAP = "zswap"  # With memory.zswap.writeback=0.
    ZRAM = "zram"  # Where the node has no other swap.


class Pools(NamedTuple):
    """The whole node's."""

    zswap_ram: int = 0
    zswap_stored: int = 0
    zswap_allocator: str | None = None  # From Linux 6.18 there is only zsmalloc, and no parameter.
    zram: Totals = Totals()

    @property
    def ram(self) -> int:
        return self.zswap_ram + self.zram.ram


class RamCost(NamedTuple):
    """A cgroup is charged only the compressed length of its pages in zswap, and nothing for those in zram."""

    least_zswap_share: float = 0
    zswap_overhead: float = 1  # The pool's real size, as a multiple of what is accounted for without this.
    device_share: float = 0  # The RAM that a byte on the swap devices takes: above zero for zram.
    expected_device_share: float = 0  # That of the next byte.

    @classmethod
    def of(cls, pools: Pools, containers: Collection[Usage], *, swap_used: int, zram_first: bool) -> "RamCost":
        """Shares are compared and not sizes, so that a container's reading may be older than the node's."""
        cost = cls(_LEAST_SHARES.get(pools.zswap_allocator or "", 0))
        stored, accounted = sum(each.zswapped for each in containers), sum(map(cost._in_zswap, containers))
        if accounted and 2 * stored >= pools.zswap_stored > 0:  # Otherwise the pool shows how others' pages compress.
            cost = cost._replace(zswap_overhead=max(1.0, pools.zswap_ram / pools.zswap_stored * stored / accounted))
        device = pools.zram
        on_devices = max(device.stored, swap_used - pools.zswap_stored, 1)
        expected = device.ram / device.stored if device.stored > 16 * _ENOUGH_TO_TELL else USUAL_RAM_SHARE
        return cost._replace(
            device_share=min(1.0, device.ram / on_devices), expected_device_share=min(1.0, expected) * zram_first
        )

    def pool(self, used: Usage) -> int:
        """The RAM that its compressed pages take. For zram this is an estimate, by the average of the devices."""
        return int(self._in_zswap(used) * self.zswap_overhead + used.on_device * self.device_share)

    def saved(self, used: Usage) -> int:
        return max(0, used.offloaded - self.pool(used))

    def zswap_share(self, used: Usage) -> float | None:
        """The RAM that a byte of this container takes in zswap, if enough is there to tell."""
        if used.zswapped <= _ENOUGH_TO_TELL:
            return None
        return max(self._in_zswap(used), files.PAGE) * self.zswap_overhead / used.zswapped

    @property
    def usual_zswap_share(self) -> float:
        return max(USUAL_RAM_SHARE, self.least_zswap_share)

    def _in_zswap(self, used: Usage) -> float:
        return max(used.zswap_pool, used.zswapped * self.least_zswap_share)
