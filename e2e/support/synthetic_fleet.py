"""A made-up fleet's history. Only its spread of cold memory is from a real one: Google's, 9% to 43% between deciles.

A job's idle memory is a dormant part and a heavy tail, and what wakes at an age is what the tail loses there. Its load
follows the day, wanders, is high while it starts, and now and then bursts.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from memoffload import metrics
from memoffload.control.idle import histograms
from memoffload_autotuner import promql, traces
from memoffload_autotuner.prometheus import Steps

POLICY = "synthetic/fleet"
DEFAULTS = {"cold_age": "2m", "percentile": "95", "warmup": "1m"}
THRESHOLDS = histograms.thresholds(120)
DAY = 24 * 3600
_COLD_DECILES = special.logit([0.09, 0.43])


class Job(NamedTuple):
    pod: str
    first: int  # The step at which its readings begin.
    readings: traces.Readings  # With no axis for containers.


def days(count: float, start: int = 20_000 * DAY) -> Steps:
    return Steps(start, 300, int(count * DAY / 300))


def jobs(at_a_time: int, steps: Steps, seed: int) -> Iterator[Job]:
    for slot in range(at_a_time):
        random = np.random.default_rng([seed, slot])
        usual_life = DAY * random.lognormal(1, 1)
        born = -int(random.uniform() * usual_life / steps.apart)
        while born < steps.number:
            ends = born + max(12, int(usual_life * random.lognormal(0, 0.5) / steps.apart))
            if (lived := np.arange(max(born, 0), min(ends, steps.number))).size:
                readings = _readings(random, steps.times[lived], (lived - born + 1.0) * steps.apart)
                yield Job(f"job-{slot}-{max(born, 0)}", int(lived[0]), readings)
            born = ends


def in_traces(fleet: Iterable[Job], steps: Steps, size: int = 100) -> Iterator[traces.Trace]:
    """As they would come from Prometheus."""
    remaining = iter(fleet)
    while batch := list(itertools.islice(remaining, size)):
        columns = [np.full((len(batch), steps.number, *each.shape[1:]), np.nan) for each in batch[0].readings]
        for row, job in enumerate(batch):
            for column, values in zip(columns, job.readings, strict=True):
                column[row, job.first : job.first + len(values)] = values
        pods = [f"synthetic/{job.pod}" for job in batch]
        yield traces.build(pods, steps.times, steps.apart, THRESHOLDS, traces.Readings(*columns))


def open_metrics(
    fleet: Sequence[Job], steps: Steps, block_seconds: int, labels: Mapping[str, str] | None = None
) -> Iterator[Iterator[str]]:
    """Lines for each block of time. A sample is a second before its step, where one range alone takes it in."""
    stamps = steps.times.astype(np.int64) - 1

    def lines(block: int) -> Iterator[str]:
        inside = stamps // block_seconds == block
        for job in fleet:
            span = slice(job.first, job.first + len(job.readings.working_set))
            if not (rows := inside[span]).any():
                continue
            names = dict(zip(metrics.WORKLOAD, ("synthetic", job.pod, "app", POLICY), strict=True))
            for metric, own, values in _series(job.readings):
                pairs = promql.equal({**names, **own, "data": "synthetic", **(labels or {})})
                series = f"{metric.name}{{{','.join(pairs)}}}"
                samples = zip(values[rows].tolist(), stamps[span][rows].tolist(), strict=True)
                yield "".join(f"{series} {value:.9g} {stamp}\n" for value, stamp in samples)

    return (lines(block) for block in np.unique(stamps // block_seconds))


def _series(readings: traces.Readings) -> Iterator[tuple[metrics.Metric, Mapping[str, str], traces.Doubles]]:
    ones = np.ones(len(readings.working_set))
    yield metrics.WORKING_SET, {}, readings.working_set
    yield metrics.TUNING, DEFAULTS, ones
    yield metrics.MANAGED, {}, readings.managed_seconds
    yield metrics.CEILING, {}, readings.ceiling
    yield metrics.SAVING_RATIO, {}, readings.saving_ratio
    yield metrics.DROPPED_CACHE, {}, readings.dropped_cache
    yield metrics.SLO, {"resource": "promotions"}, readings.promotion_slo
    for resource in ("memory", "io"):
        yield metrics.SLO, {"resource": resource}, 0.001 * ones
        yield metrics.PRESSURE, {"resource": resource}, 0.001 * readings.pressure
    for rung, threshold in enumerate(THRESHOLDS):
        yield metrics.IDLE, {"idle_seconds": f"{threshold:g}"}, readings.idle[:, rung]
        yield metrics.IDLE_PROMOTIONS, {"idle_seconds": f"{threshold:g}"}, readings.promotions[:, rung]


def _readings(random: np.random.Generator, times: traces.Doubles, ages: traces.Doubles) -> traces.Readings:
    count, thresholds = len(times), np.array(THRESHOLDS)
    size = random.lognormal(np.log(1 << 30), 0.8)
    cold = special.expit(random.normal(_COLD_DECILES.mean(), np.ptp(_COLD_DECILES) / 2 / special.ndtri(0.9)))
    dormant, decay = random.uniform(0.1, 0.6), random.uniform(0.3, 0.8)
    daily = random.uniform(0.1, 0.6) * np.sin(2 * np.pi * (times / DAY + random.normal(0, 0.08)))
    wandering = np.convolve(random.normal(0, 0.15, count), 0.8 ** np.arange(32))[:count]
    starting = np.log1p(6 * np.exp(-ages / random.uniform(300, 1800)))
    bursts = (random.uniform(size=count) < random.uniform(0, 0.015)) * random.exponential(1.5, count)
    idle_in_all = (size * np.minimum(0.95, cold * np.exp(-daily / 4)))[:, None]
    tail = (1 - dormant) * (thresholds / thresholds[0]) ** -decay
    old_enough = ages[:, None] >= thresholds
    load = np.exp(daily + wandering + starting + bursts)[:, None]
    return traces.Readings(
        working_set=size - idle_in_all[:, 0],
        promotion_slo=np.full(count, 0.002),
        pressure=random.lognormal(-3, 1.2, count),
        managed_seconds=ages,
        ceiling=np.full(count, 0.8 * size),
        saving_ratio=np.full(count, 1 - 1 / random.uniform(2, 6)),
        dropped_cache=np.zeros(count),
        idle=idle_in_all * (dormant + tail) * old_enough,
        promotions=idle_in_all * tail * decay / thresholds * load * old_enough,
    )
