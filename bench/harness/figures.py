"""Turns a run's samples into figures for each copy."""

import itertools
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from bench.harness import run_file, workloads

PROMOTION_SLO = 0.002
PRESSURE_SLO = 0.001
_LAST_MINUTES = 5


class HarmRates(NamedTuple):
    promotions: float  # Refaulted bytes a minute, as a share of the working set.
    pressure: float  # The higher of memory PSI and IO PSI.


class PhaseFigures(NamedTuple):
    """The p99 is in seconds, and the other fractional figures are shares. Rates are means over the phase."""

    saved: float
    cold_offloaded: float | None
    promotions: float
    pressure: float
    minutes: int
    minutes_inside: int
    p99: float | None


class CopyFigures(NamedTuple):
    early: PhaseFigures
    late: PhaseFigures


def of(run: run_file.RunRecord, copy: str) -> CopyFigures:
    samples, last = run.samples[copy], len(run.samples[copy]) - 1
    early = samples[: run_file.EARLY_MINUTE + 1]
    return CopyFigures(
        _phase(run, copy, early, early[-1:], run.early_p99.get(copy)),
        _phase(run, copy, samples[last // 2 :], samples[-_LAST_MINUTES:], run.late_p99.get(copy)),
    )


def working_set(run: run_file.RunRecord, workload: str) -> float:
    """The median of what the unmanaged copy used in two minutes. The first reading, of start-up, is skipped."""
    return statistics.median(run.working_sets[workload][1:])


def by_minute(run: run_file.RunRecord, copy: str) -> list[HarmRates]:
    used = working_set(run, copy.partition("/")[2])
    return [_harm(*pair, used) for pair in itertools.pairwise(run.samples[copy])]


def is_inside(minute: HarmRates) -> bool:
    return minute.promotions <= PROMOTION_SLO and minute.pressure <= PRESSURE_SLO


def _phase(
    run: run_file.RunRecord,
    copy: str,
    span: Sequence[run_file.CopySample],
    ends: Sequence[run_file.CopySample],
    p99: float | None,
) -> PhaseFigures:
    workload, start = workloads.BY_NAME[copy.partition("/")[2]], run.samples[copy][0]
    used = working_set(run, workload.name)
    out = statistics.mean(each.out_since(start) for each in ends)
    pool = statistics.mean(each.zswap_pool for each in ends)
    minutes = [_harm(*pair, used) for pair in itertools.pairwise(span)]
    return PhaseFigures(
        (out - pool) / start.charged,
        out / workload.cold if workload.cold else None,
        *_harm(span[0], span[-1], used),
        len(minutes),
        sum(map(is_inside, minutes)),
        p99,
    )


def _harm(before: run_file.CopySample, after: run_file.CopySample, used: float) -> HarmRates:
    seconds = after.time - before.time
    stall = max(after.memory_stall - before.memory_stall, after.io_stall - before.io_stall)
    return HarmRates((after.promoted - before.promoted) / used * 60 / seconds, stall / seconds)
