"""What Prometheus knows of a rollout. A container counts as treated when its agent reports the candidate."""

import numpy as np

from memoffload import metrics
from memoffload.api import autotune
from memoffload_autotuner import prometheus, promql, rollout, tuning_labels

_MAX_LOAD = 100  # A sample counts as at most this many times its SLO, so that one outlier cannot decide.


class RolloutMetrics:
    def __init__(self, source: prometheus.Prometheus, scope: promql.Scope, resolution: float) -> None:
        self._source, self._scope, self._resolution = source, scope, resolution

    def positions(self, now: float) -> list[int]:
        pod = (promql.NAMESPACE, promql.POD)
        query = f"count by ({', '.join(pod)}) ({self._scope.select(metrics.PROMOTION_RATE)})"
        return [autotune.position(*names) for names in self._source.at(query, now, pod)]

    def groups(
        self, under_way: autotune.Rollout, bake: float, now: float
    ) -> tuple[rollout.GroupMetrics, rollout.GroupMetrics]:
        """Returns the metrics of the treated containers and of the control group.

        The control group is the untreated containers or, if there are none, all containers before the rollout.
        """
        start = max(under_way.stage_started_at.timestamp(), now - rollout.BAKES_READ * bake)
        began = under_way.started_at.timestamp()
        labels = tuning_labels.of(under_way.settings)
        candidate = f"on ({', '.join(promql.CONTAINER)}) {self._scope.select(metrics.TUNING, *promql.equal(labels))}"
        treated, control = (self._group(f"{operator} {candidate}", start, now) for operator in ("and", "unless"))
        if under_way.stage is autotune.RolloutStage.FULL or not control.seconds:
            control = self._group("", began - bake, began)
        return treated, control

    def _group(self, among: str, start: float, end: float) -> rollout.GroupMetrics:
        steps = prometheus.Steps.between(start, end, self._resolution / rollout.SAMPLES_A_STEP)
        select = self._scope.select
        promotions = f'label_replace({select(metrics.PROMOTION_RATE)}, "resource", "promotions", "", "")'
        measured, slos = (
            promql.highest(each, "resource")
            for each in (f"{promotions} or {select(metrics.PRESSURE)}", select(metrics.SLO))
        )
        loads = f"({measured} / {slos} >= 0 {among})"
        samples, breaches, sums = (
            self._source.over(f"sum by (resource) ({each})", steps, ("resource",), len(rollout.RESOURCES))
            for each in (f"{loads} >= bool 0", f"{loads} > bool 1", f"clamp_max({loads}, {_MAX_LOAD})")
        )
        rates, whole = {}, np.ones(steps.number, bool)
        for resource in rollout.RESOURCES:
            columns = np.array([each.get((resource,), steps.times * np.nan) for each in (samples, breaches, sums)])
            whole &= (known := ~np.isnan(columns).any(axis=0))
            if known.any():
                count, over, load = columns[:, known].sum(axis=1)
                rates[resource] = rollout.SloSamples(int(count), int(over), float(load))
        return rollout.GroupMetrics(float(whole.sum() * steps.apart), rates)
