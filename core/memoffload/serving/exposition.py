"""Renders series in Prometheus's text format, for all three services."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import prometheus_client
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from memoffload import metrics

_BATCH = 64
_HEADER_LINES = 2  # HELP and TYPE, which a family may have only once.


class _Collector:
    def __init__(self, metric: metrics.Metric, samples: list[metrics.Series]) -> None:
        self._metric, self._samples = metric, samples

    def collect(self) -> Iterator[Metric]:
        kind = CounterMetricFamily if self._metric.type == "counter" else GaugeMetricFamily
        family = kind(self._metric.name, self._metric.help, labels=self._metric.labels)
        for _, value, *labels in self._samples:
            if value is not None:
                family.add_metric(labels, value)
        if family.samples:
            yield family


def render(every: Iterable[metrics.Series]) -> bytes:
    """Renders each family in batches, because a sample object takes several times the memory of its text."""
    waiting: defaultdict[metrics.Metric, list[metrics.Series]] = defaultdict(list)
    texts: defaultdict[metrics.Metric, list[bytes]] = defaultdict(list)

    def write(metric: metrics.Metric) -> None:
        if text := prometheus_client.generate_latest(_Collector(metric, waiting[metric])):
            texts[metric].append(text.split(b"\n", _HEADER_LINES)[-1] if texts[metric] else text)
        waiting[metric].clear()

    for series in every:
        batch = waiting[series[0]]
        batch.append(series)
        if len(batch) == _BATCH:
            write(series[0])
    for metric in waiting:
        write(metric)
    process = prometheus_client.generate_latest(prometheus_client.PROCESS_COLLECTOR)
    return b"".join([*(text for metric in waiting for text in texts[metric]), process])
