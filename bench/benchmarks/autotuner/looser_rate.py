"""What the chart's autotuner gains by a looser promotion rate, on Redis replicas with a long tail of rare reads."""

import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import prometheus_client
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from bench.harness import deployments, orders, running_fleet
from bench.harness.running_fleet import RunningFleet
from e2e.lab import node, progress, prometheus
from e2e.lab.errors import LabError
from e2e.support import policies, sample_shop
from e2e.support.evidence import MIB
from tools.generate import table

_LOAD = deployments.Load(("redis",), 8, orders.OrderPopularity(live=0.3, skew=0, stray=0.005))
_TUNED_PODS, _DEFAULT_PODS = 10, 2  # Half of the first are the control group.
_METRIC, _QUANTILE, _PORT = "redis_request_seconds", 0.9, 9121
_START, _SETTLE, _ROLLOUTS, _FINAL = 900, 300, 3600, 300  # Seconds.
_LEAST_GAIN = 0.2
_CLOCKS = {"history": "10m", "minHistory": "5m", "resolution": "30s", "period": "1h", "bake": "4m"}
_TUNED = {
    "enforcement": {"share": "50%"},
    "slo": {"query": {"expression": f"max by (pod) ({_METRIC})", "max": 0.1}},
    "autotune": {
        # The other settings are held at their defaults, so that all of the gain is the rate's.
        "bounds": {
            "coldAge": {"min": "2m", "max": "2m"},
            "percentile": {"min": 95, "max": 95},
            "warmup": {"min": "1m", "max": "1m"},
            "promotionRate": {"min": "1.6%", "max": "1.6%", "margin": "15%"},
        },
    },
}


class _Latencies(Collector):
    """The application's own series: each pod's latency over half a minute, as its client sees it."""

    def __init__(self, running: RunningFleet) -> None:
        self._running = running

    def collect(self) -> Iterator[GaugeMetricFamily]:
        family = GaugeMetricFamily(_METRIC, "", labels=["namespace", "pod"])
        for pod, each in self._running.latencies(30).items():
            if each:
                family.add_metric([sample_shop.NAMESPACE, pod], float(np.quantile(each, _QUANTILE)))
        yield family


def tables() -> dict[str, str]:
    with running_fleet.in_new_cluster(node.DEFAULT, _LOAD, {"redis": 160 * MIB}) as (shop, running):
        shop.install_autotuner(_CLOCKS)
        running.scale(_TUNED_PODS + _DEFAULT_PODS)
        if not running.until(lambda: running.has_started, _START):
            raise LabError("Not every Redis has started.", "run this on a quiet machine")
        on_defaults, others = running.ready[:_DEFAULT_PODS], running.ready[_DEFAULT_PODS:]
        with _scraped(shop, running):
            for name, pods, spec in (("defaults", on_defaults, {}), ("tuned", others, _TUNED)):
                shop.kube.kubectl("label", "pods", *pods, f"policy={name}")
                selector = {"matchLabels": {"policy": name}}
                shop.kube.apply(policies.manifest(name, {"mode": "Enforce", "selector": selector, **spec}))
            running.wait(_SETTLE)
            status = _tune(shop, running)
            running.wait(_FINAL)
            return _result(shop, running, on_defaults, status)


@contextmanager
def _scraped(shop: sample_shop.Shop, running: RunningFleet) -> Iterator[None]:
    assert shop.target.network
    registry = prometheus_client.CollectorRegistry()
    registry.register(_Latencies(running))
    with ThreadPoolExecutor(1, initializer=shop.target.network.move_this_thread) as inside:
        server, _ = inside.submit(prometheus_client.start_http_server, _PORT, "127.0.0.1", registry).result()
    (agent,) = shop.system.get("pods", "--selector=app.kubernetes.io/component=agent")["items"]
    config = prometheus.scraping(f"{agent['status']['podIP']}:9464", f"127.0.0.1:{_PORT}", seconds=14)
    with (
        tempfile.TemporaryDirectory() as directory,
        prometheus.running(Path(directory), config, namespace=shop.target.network),
    ):
        yield
    server.shutdown()


def _tune(shop: sample_shop.Shop, running: RunningFleet) -> dict[str, Any]:
    """Returns the policy's status once the autotuner has reached its bound or has refused a rate."""
    shop.kube.kubectl("patch", "mop", "tuned", "--type=merge", "-p", '{"spec": {"autotune": {"mode": "Apply"}}}')
    deadline, said = time.monotonic() + _ROLLOUTS, ""
    while time.monotonic() < deadline:
        running.wait(20)
        status: dict[str, Any] = shop.kube.get("mop", "tuned")["status"]
        tuning = status.get("autotune", {})
        if (message := f"{tuning.get('message')}; {tuning.get('promotionRateMessage')}") != said:
            progress.say(said := message)
        if not tuning.get("rollout") and (tuning.get("rejected") or "no looser one" in message):
            return status
    raise LabError(f"The autotuner has not finished: {said}", "run this on a quiet machine")


def _result(
    shop: sample_shop.Shop, running: RunningFleet, on_defaults: Sequence[str], status: dict[str, Any]
) -> dict[str, str]:
    seen, latencies = shop.look_at_all(running.ready), running.latencies(_FINAL)
    others = [each for each in running.ready if each not in on_defaults]
    tuned = [each for each in others if seen[each].offloaded]
    rate = status["autotune"].get("promotionRate", "none")
    groups = {
        "control group": [each for each in others if each not in tuned],
        "defaults": list(on_defaults),
        f"tuned, to a rate of {rate}": tuned,
    }
    saved = {name: statistics.mean(seen[each].saved for each in pods) for name, pods in groups.items()}

    def milliseconds(pods: Sequence[str], quantile: float) -> str:
        return f"{1000 * statistics.mean(float(np.quantile(latencies[each], quantile)) for each in pods):.2f}"

    rows = (
        [name, str(len(pods)), f"{saved[name] / MIB:.1f}", milliseconds(pods, _QUANTILE), milliseconds(pods, 0.99)]
        for name, pods in groups.items()
    )
    _, by_default, by_tuned = saved.values()
    gain, held = by_tuned / by_default - 1, "breachedAt" not in status["guard"]
    verdicts = (
        [f"{_LEAST_GAIN:.0%} more saved than the defaults", f"{gain:+.0%}", "yes" if gain >= _LEAST_GAIN else "**no**"],
        ["The guard holds", "no breach" if held else "a breach", "yes" if held else "**no**"],
    )
    return {
        "looser rate": table(("pods", "number", "saved by each, MiB", "p90, ms", "p99, ms"), rows),
        "looser rate targets": table(("target", "measured", "met"), verdicts),
    }
