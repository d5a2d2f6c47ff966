"""Renders the latest report as Prometheus metrics. What is unknown or gone has no series."""

import time
from collections import defaultdict
from collections.abc import Iterator

import prometheus_client
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

import memoffload
from memoffload import metrics
from memoffload.api import scalars
from memoffload.control.tiers import Tier
from memoffload_agent import report

Series = tuple[metrics.Metric, float | None, *tuple[str, ...]]  # The metric, its value and its labels' values.


class _Collector:
    def __init__(self, metric: metrics.Metric, samples: list[Series]) -> None:
        self._metric, self._samples = metric, samples

    def collect(self) -> Iterator[Metric]:
        kind = CounterMetricFamily if self._metric.type == "counter" else GaugeMetricFamily
        family = kind(self._metric.name, self._metric.help, labels=self._metric.labels)
        for _, value, *labels in self._samples:
            if value is not None:
                family.add_metric(labels, value)
        if family.samples:
            yield family


def render(node: report.NodeReport) -> bytes:
    """A family's samples and lines take much memory, so only one is built at a time."""
    found: defaultdict[metrics.Metric, list[Series]] = defaultdict(list)
    for series in _node_series(node):
        found[series[0]].append(series)
    families = [prometheus_client.generate_latest(_Collector(metric, found.pop(metric))) for metric in list(found)]
    return b"".join([*families, prometheus_client.generate_latest(prometheus_client.PROCESS_COLLECTOR)])


def _node_series(node: report.NodeReport) -> Iterator[Series]:
    yield metrics.BUILD_INFO, 1, memoffload.__version__
    yield metrics.LAST_TICK, time.time() - (time.monotonic() - node.time)
    yield metrics.NODE_SUPPORTED, node.host.blocker is None
    yield metrics.NODE_SWAP_FREE, node.host.swap_free
    yield metrics.NODE_AGING, node.aging_cpu_seconds
    yield metrics.NODE_POOL, node.host.pool
    if supplies := node.supplies:
        yield metrics.NODE_AVAILABLE, supplies.available
        yield metrics.NODE_SHORT, supplies.short
        yield metrics.NODE_PROTECTED, supplies.protected
        yield metrics.NODE_POOL_BUDGET, supplies.pool_budget
        yield metrics.NODE_WRITTEN, supplies.written
        yield metrics.NODE_WRITE_BUDGET, supplies.write_budget
        yield metrics.NODE_CONGESTED, supplies.congested
    for feature in node.host.features:
        yield metrics.NODE_FEATURE, feature.available, feature.name
    if node.generation is not None:
        yield metrics.NODE_SAVED, sum(each.reading.saved for each in node.containers.values() if each.reading)
    for container in node.containers.values():
        for metric, value, *labels in _container_series(container):
            labels = [*container.target.names, *labels]
            yield metric, value, *labels


def _container_series(container: report.ContainerReport) -> Iterator[Series]:
    yield metrics.STATE, 1, container.state
    yield metrics.REQUESTED, container.counters.requested
    yield metrics.RELIEF, container.counters.relief
    yield metrics.BUSY, container.counters.busy_seconds
    yield metrics.CPU, container.counters.cpu_seconds
    yield metrics.REPAIRS, container.counters.repairs
    yield metrics.ERRORS, container.counters.errors
    settings = container.target.settings
    yield metrics.TUNING, 1, settings.cold_age, str(settings.percentile), settings.warmup
    yield metrics.SLO, scalars.fraction(settings.memory_pressure), "memory"
    yield metrics.SLO, scalars.fraction(settings.io_pressure), "io"
    yield metrics.SLO, scalars.fraction(settings.promotion_rate), "promotions"
    if not (reading := container.reading):
        return
    used = reading.usage
    yield metrics.RESIDENT, used.anon + used.file
    yield metrics.OFFLOADED, used.in_zswap, Tier.ZSWAP
    yield metrics.OFFLOADED, used.on_device, Tier.SWAP
    yield metrics.ZSWAP_POOL, used.zswap_pool
    yield metrics.PROMOTED, used.promoted_anon + used.promoted_file
    yield metrics.SAVED, reading.saved
    yield metrics.SAVEABLE, reading.saveable
    yield metrics.HUGE, used.huge
    yield metrics.INEFFECTIVE, reading.ineffective
    yield metrics.DROPPED_CACHE, reading.dropped_cache
    yield metrics.COLD, reading.cold
    yield metrics.WORKING_SET, reading.working_set
    yield metrics.COLD_AGE, reading.cold_age
    yield metrics.PROMOTION_RATE, reading.promotion_rate
    yield metrics.MANAGED, reading.managed_seconds
    yield metrics.CEILING, reading.ceiling
    yield metrics.SAVING_RATIO, reading.saving_ratio
    for threshold, idle in zip(reading.thresholds, reading.idle, strict=False):
        yield metrics.IDLE, idle, f"{threshold:g}"
    for threshold, a_minute in zip(reading.thresholds, reading.promotions, strict=False):
        yield metrics.IDLE_PROMOTIONS, a_minute / 60, f"{threshold:g}"
    for tier, seconds in reading.fault_seconds:
        yield metrics.FAULT_COST, seconds, tier
    if reading.harm:
        yield metrics.PRESSURE, reading.harm.memory_pressure, "memory"
        yield metrics.PRESSURE, reading.harm.io_pressure, "io"
