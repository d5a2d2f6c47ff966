"""How long a container waits for a page from each tier, by its own pressure and fault counters."""

from memoffload.control import inputs
from memoffload.tiers import SWAP_TIERS, Tier
from memoffload.units import PAGE

_USUAL = {Tier.ZSWAP: 10e-6, Tier.SWAP: 200e-6}  # Seconds: lz4 or zstd, and an SSD.
_WEIGHT_OF_USUAL = 16  # Faults.
_REMEMBERED = 4096
_ENOUGH = 128


class FaultCosts:
    """The container's other waits in the same interval count too, which errs towards the safer tier."""

    def __init__(self) -> None:
        self._faults = dict.fromkeys(SWAP_TIERS, 0.0)
        self._stall = dict.fromkeys(SWAP_TIERS, 0.0)
        self._last: inputs.Sample | None = None

    def seconds(self, tier: Tier) -> float:
        return (self._stall[tier] + _USUAL[tier] * _WEIGHT_OF_USUAL) / (self._faults[tier] + _WEIGHT_OF_USUAL)

    def measured(self, tier: Tier) -> bool:
        return self._faults[tier] >= _ENOUGH

    def observe(self, sample: inputs.Sample) -> None:
        last, self._last = self._last, sample
        if last is None:
            return
        zswap = sample.promoted_zswap - last.promoted_zswap
        device = sample.promoted_anon - last.promoted_anon - zswap
        memory_stall = sample.memory_stall - last.memory_stall
        if device > 0:  # Memory pressure misses some faults, but a wait for the disk is always IO pressure.
            self._add(Tier.SWAP, device / PAGE, max(memory_stall, sample.io_stall - last.io_stall))
        elif zswap > 0:
            self._add(Tier.ZSWAP, zswap / PAGE, memory_stall)

    def _add(self, tier: Tier, faults: float, stall: float) -> None:
        kept = _REMEMBERED / (_REMEMBERED + faults)
        self._faults[tier] = self._faults[tier] * kept + faults
        self._stall[tier] = self._stall[tier] * kept + max(0, stall)
