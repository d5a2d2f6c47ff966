"""Renders series in Prometheus's text format, for all three services."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import prometheus_client
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from memoffload import metrics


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
    """A family's samples and lines take much memory, so only one is built at a time."""
    found: defaultdict[metrics.Metric, list[metrics.Series]] = defaultdict(list)
    for series in every:
        found[series[0]].append(series)
    families = [prometheus_client.generate_latest(_Collector(metric, found.pop(metric))) for metric in list(found)]
    return b"".join([*families, prometheus_client.generate_latest(prometheus_client.PROCESS_COLLECTOR)])
