"""A container's settings as numbers. Sizes are bytes, times are seconds, and shares run from 0 to 1."""

from dataclasses import dataclass

LONGEST_SCAN_PERIOD = 120.0


@dataclass(frozen=True, slots=True)
class Targets:
    memory_pressure: float  # The SLO on the share of time stalled, by memory PSI.
    io_pressure: float  # The same by IO PSI.
    promotion_rate: float  # The SLO on refaults a minute, as a share of the working set. The policy names it so.
    min_resident: int
    max_offload: float
    cold_age: float
    percentile: int
    warmup: float

    @property
    def scan_period(self) -> float:
        """Memory that is used within this time is the working set. The controller's other clocks scale with it."""
        return min(self.cold_age, LONGEST_SCAN_PERIOD)

    base = scan_period  # The released name.
