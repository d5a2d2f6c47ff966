"""The report's sums: for the cluster, each namespace and each workload."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

import numpy as np

from memoffload.api import schema
from memoffload_autotuner import prometheus
from memoffload_cli import workload_history

GIB = 1 << 30


class Line(schema.Model):
    """Sizes are means over the time that Prometheus knows of. What was never measured is absent."""

    namespace: str | None = None
    workload: str | None = None
    resident_bytes: int | None
    saved_bytes: int | None
    saveable_bytes: int | None
    saved_per_month: float | None
    saveable_per_month: float | None
    inside_slo: float | None
    unharmed: float | None

    @property
    def prize(self) -> int:
        return (self.saved_bytes or 0) + (self.saveable_bytes or 0)


class Figures(schema.Model):
    start: datetime
    end: datetime
    known_seconds: int
    price_per_gib_month: float | None
    total: Line
    namespaces: list[Line]
    workloads: list[Line]


def of(record: workload_history.Record, price: float | None) -> Figures:
    known = ~np.isnan(record.containers)
    workloads = sorted({*record.resident, *record.saved})
    by_namespace = defaultdict(list)
    for key in workloads:
        by_namespace[key[0]].append(key)

    def line(keys: Sequence[prometheus.Labels], namespace: str | None = None, workload: str | None = None) -> Line:
        def mean(series: workload_history.ByWorkload) -> float | None:
            present = [series[key] for key in keys if key in series]
            return float(np.nansum(present) / known.sum()) if present else None

        def money(size: float | None) -> float | None:
            return None if size is None or price is None else round(size / GIB * price, 2)

        def rest(count: float | None) -> float | None:
            return 1 - count / rated if rated and count is not None else None

        resident, saved, saveable, rated = map(mean, (record.resident, record.saved, record.saveable, record.rated))
        return Line(
            namespace=namespace,
            workload=workload,
            resident_bytes=_whole(resident),
            saved_bytes=_whole(saved),
            saveable_bytes=_whole(saveable),
            saved_per_month=money(saved),
            saveable_per_month=money(saveable),
            inside_slo=rest(mean(record.over_slo)),
            unharmed=rest(mean(record.harmed)),
        )

    times = record.steps.times[known]
    return Figures(
        start=datetime.fromtimestamp(times[0] - record.steps.apart, UTC),
        end=datetime.fromtimestamp(times[-1], UTC),
        known_seconds=int(known.sum()) * record.steps.apart,
        price_per_gib_month=price,
        total=line(workloads),
        namespaces=_largest_first(line(keys, name) for name, keys in by_namespace.items()),
        workloads=_largest_first(line([key], *key) for key in workloads),
    )


def _whole(size: float | None) -> int | None:
    return None if size is None else round(size)


def _largest_first(lines: Iterable[Line]) -> list[Line]:
    return sorted(lines, key=lambda each: -each.prize)
