"""Turns a run's samples into figures for each copy. Every controller is judged by the same ones."""

import itertools
import statistics
from typing import NamedTuple

from bench.harness import run_file, workloads

PROMOTION_SLO = 0.002
PRESSURE_SLO = 0.001


class HarmRates(NamedTuple):
    promotions: float  # Refaulted bytes a minute, as a share of the working set.
    pressure: float  # The higher of memory PSI and IO PSI.

    @property
    def inside_slo(self) -> bool:
        return self.promotions <= PROMOTION_SLO and self.pressure <= PRESSURE_SLO


class CopyFigures(NamedTuple):
    """Fractional figures are shares. Savings are those at the end of the run."""

    early_saved: float
    saved: float
    cold_offloaded: float | None
    harm: HarmRates  # The means of the second half of the run.
    faulting_requests: float | None  # Major faults for each order that was read in that half.
    minutes: tuple[HarmRates, ...]  # Every minute of the run.

    @property
    def safely_saved(self) -> float:
        """The one rule of the comparison: a saving counts if the mean harm that came with it is inside the SLO."""
        return self.saved if self.harm.inside_slo else 0.0


def of(run: run_file.RunRecord, copy: str) -> CopyFigures:
    samples, workload = run.samples[copy], workloads.BY_NAME[copy.partition("/")[2]]
    start, middle, end = samples[0], samples[len(samples) // 2], samples[-1]
    used, orders_read = working_set(run, workload.name), end.orders_read - middle.orders_read
    early, late = (
        (each.out_since(start) - each.zswap_pool) / start.charged for each in (samples[run_file.EARLY_MINUTE], end)
    )
    return CopyFigures(
        early,
        late,
        end.out_since(start) / workload.cold if workload.cold else None,
        _harm(middle, end, used),
        (end.major_faults - middle.major_faults) / orders_read if orders_read else None,
        tuple(_harm(*pair, used) for pair in itertools.pairwise(samples)),
    )


def working_set(run: run_file.RunRecord, workload: str) -> float:
    """The median of what the unmanaged copy used in two minutes. The first reading, of start-up, is skipped."""
    return statistics.median(run.working_sets[workload][1:])


def _harm(before: run_file.CopySample, after: run_file.CopySample, used: float) -> HarmRates:
    seconds = after.time - before.time
    stall = max(after.memory_stall - before.memory_stall, after.io_stall - before.io_stall)
    return HarmRates((after.promoted - before.promoted) / used * 60 / seconds, stall / seconds)
