"""How long a container waits for a page from each tier, by its own pressure and refault counters."""

from memoffload.control.observations import Sample
from memoffload.tiers import SWAP_TIERS, Tier
from memoffload.units import PAGE

_ASSUMED = {Tier.ZSWAP: 10e-6, Tier.SWAP: 200e-6}  # Seconds for a fault with lz4 or zstd, and with an SSD.
# The other three are numbers of faults.
_WEIGHT_OF_ASSUMED = 16
_REMEMBERED = 4096
_ENOUGH_TO_TELL = 128


class FaultLatency:
    """The container's other stalls in the same interval count too, which errs towards the faster tier."""

    def __init__(self) -> None:
        self._faults = dict.fromkeys(SWAP_TIERS, 0.0)
        self._stall = dict.fromkeys(SWAP_TIERS, 0.0)
        self._last: Sample | None = None

    def seconds(self, tier: Tier) -> float:
        return (self._stall[tier] + _ASSUMED[tier] * _WEIGHT_OF_ASSUMED) / (self._faults[tier] + _WEIGHT_OF_ASSUMED)

    def measured(self, tier: Tier) -> bool:
        return self._faults[tier] >= _ENOUGH_TO_TELL

    def observe(self, sample: Sample) -> None:
        last, self._last = self._last, sample
        if last is None:
            return
        zswap = sample.refault_zswap - last.refault_zswap
        device = sample.refault_anon - last.refault_anon - zswap
        memory_stall = sample.memory_stall - last.memory_stall
        if device > 0:  # Memory pressure misses some faults, but a wait for the disk is always IO pressure.
            self._add(Tier.SWAP, device / PAGE, max(memory_stall, sample.io_stall - last.io_stall))
        elif zswap > 0:
            self._add(Tier.ZSWAP, zswap / PAGE, memory_stall)

    def _add(self, tier: Tier, faults: float, stall: float) -> None:
        kept = _REMEMBERED / (_REMEMBERED + faults)
        self._faults[tier] = self._faults[tier] * kept + faults
        self._stall[tier] = self._stall[tier] * kept + max(0, stall)
