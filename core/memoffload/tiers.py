"""The places, other than DRAM, where a container's anonymous memory can be."""

from enum import StrEnum


class Tier(StrEnum):
    ZSWAP = "Zswap"
    SWAP = "Swap"
    FAR_MEMORY = "FarMemory"


SWAP_TIERS = (Tier.ZSWAP, Tier.SWAP)  # A page in one of these takes a swap slot, and faults when it is used.
