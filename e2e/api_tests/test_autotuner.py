"""The autotuner and the operator, with a real API server and Prometheus. A made-up agent reports its assignments."""

import json
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from e2e.api_tests.made_up import add_pod
from e2e.lab import prometheus as lab
from e2e.lab.ports import free_ports
from e2e.support import accounts, kube, policies, waiting
from memoffload import metrics
from memoffload.control.idle import histograms
from memoffload.serving import http
from memoffload_autotuner import promql

PODS = ("a", "b", "c", "d")
TIMID = {
    "tuning": {"coldAge": "2m", "warmup": "24h"},
    "autotune": {"mode": "Apply", "bounds": {"coldAge": {"max": "2m"}, "percentile": {"min": 95, "max": 95}}},
}
GUARD = {"slo": {"query": {"expression": "latency", "max": 0.5}}}


class Scene:
    def __init__(self, tenant):
        self.tenant, self.assignments = tenant, []
        self.harm_when_tuned, self.latency = 0, 0.1

    def exposition(self):
        lines = [f'latency{{namespace="{self.tenant.namespace}"}} {self.latency}\n', 'latency{namespace="bank"} 9\n']
        for each in self.assignments:
            names = dict(zip(metrics.WORKLOAD, map(each.get, ("namespace", "pod", "container", "policy")), strict=True))
            for metric, own, value in self.series(each["settings"]):
                lines.append(f"{metric.name}{{{','.join(promql.equal(names | own))}}} {value}\n")
        return "".join(lines).encode()

    def series(self, settings):
        tuning = {"cold_age": settings["coldAge"], "percentile": str(settings["percentile"])}
        yield metrics.TUNING, tuning | {"warmup": settings["warmup"]}, 1
        yield metrics.PROMOTION_RATE, {}, 0 if settings["warmup"] == "24h" else self.harm_when_tuned
        yield from ((each, {}, 1e9) for each in (metrics.WORKING_SET, metrics.CEILING))
        yield from ((metrics.MANAGED, {}, 3600), (metrics.SAVING_RATIO, {}, 0.5), (metrics.DROPPED_CACHE, {}, 0))
        yield from ((metrics.SLO, {"resource": each}, 0.002) for each in ("memory", "io", "promotions"))
        yield from ((metrics.PRESSURE, {"resource": each}, 0) for each in ("memory", "io"))
        for threshold in histograms.thresholds(120):
            yield metrics.IDLE, {"idle_seconds": f"{threshold:g}"}, 1e8
            yield metrics.IDLE_PROMOTIONS, {"idle_seconds": f"{threshold:g}"}, 0

    def look(self):
        """The agent takes its assignments up whenever a test looks."""
        nodes = self.tenant.get("mon", f"--field-selector=metadata.name={self.tenant.namespace}")["items"]
        self.assignments = nodes[0]["spec"]["assignments"] if nodes else []
        body = self.tenant.get("mop", "tuned")
        settings = [each["settings"] for each in self.assignments]
        return SimpleNamespace(
            body=body,
            state=body.get("status", {}).get("autotune", {}),
            tuned=kube.condition(body, "Tuned").get("reason"),
            guard=kube.condition(body, "GuardMet").get("reason"),
            treated=sum(each["warmup"] != "24h" for each in settings),
            halted=sum(each["maxOffload"] == "0%" for each in settings),
        )

    def until(self, **expected):
        return waiting.until(f"{expected}", self.look, lambda seen: expected.items() <= vars(seen).items())


@pytest.fixture
def scene(system, service, tenant, tmp_path):
    system.helm("upgrade", accounts.RELEASE, str(kube.CHART), "--set=autotuner.prometheus.url=http://127.0.0.1:1")
    made, agent = Scene(tenant), f"127.0.0.1:{free_ports(1)[0]}"
    tenant.apply({"apiVersion": "v1", "kind": "Node", "metadata": {"name": tenant.namespace}})
    for name in PODS:
        add_pod(tenant, tenant.namespace, name, "web")
    with (
        http.serving(agent, lambda: None, lambda: None, metrics=made.exposition),
        lab.running(tmp_path, lab.scraping(agent)) as address,
        service("operator"),
    ):

        @contextmanager
        def autotuner(bake, url=f"http://{address}", **ending):
            clocks = ["--history=5m", "--min-history=16s", "--resolution=2s", "--period=2m", f"--bake={bake}"]
            with service("autotuner", f"--prometheus={url}", *clocks, **ending):
                yield

        made.autotuner = autotuner
        yield made
    tenant.kubectl("delete", "mop", "--all")


def test_a_rollout_waits_for_history_and_survives_a_kill_in_every_stage(scene):
    applied = scene.tenant.apply(policies.quick("tuned", TIMID))
    with scene.autotuner("1h"):
        waiting.until("it has looked", lambda: scene.tenant.get("mop", "tuned").get("status", {}).get("autotune"))
        waiting.until(
            "it says so", lambda: kube.condition(scene.tenant.get("mop", "tuned"), "Tuned").get("reason") == "NoData"
        )
        canary = scene.until(tuned="RollingOut", treated=1)
    assert canary.state["recommendation"]["expectedGainBytes"] == pytest.approx(len(PODS) * 0.5e8, rel=0.01)

    with scene.autotuner("1s", url=f"http://127.0.0.1:{free_ports(1)[0]}"):
        assert scene.until(tuned="Unavailable").state["rollout"] == canary.state["rollout"]

    stages = {}
    while (seen := scene.look()).tuned != "Applied":
        stage = seen.state.get("rollout", {}).get("stage")
        stages[stage] = seen.state.get("rollout", canary.state["rollout"])["startedAt"]
        with scene.autotuner("10s", ends_killed=True):
            waiting.until(
                f"{stage} is over",
                scene.look,
                lambda seen: seen.tuned == "Applied" or seen.state.get("rollout", {"stage": stage})["stage"] != stage,  # noqa: B023
            )
    assert stages == dict.fromkeys(("Canary", "Partial", "Full"), canary.state["rollout"]["startedAt"])
    done = scene.until(treated=len(PODS))
    assert (done.body["spec"], done.body["metadata"]["generation"]) == (applied["spec"], 1)

    scene.tenant.kubectl(
        "patch", "mop", "tuned", "--type=merge", "-p", json.dumps({"spec": {"autotune": {"mode": "Disabled"}}})
    )
    scene.until(treated=0, tuned=None)


def test_a_harmful_candidate_goes_back_and_is_not_tried_again(scene):
    scene.tenant.apply(policies.quick("tuned", TIMID))
    with scene.autotuner("1h"):
        scene.until(tuned="RollingOut", treated=1)
        scene.harm_when_tuned = 0.05
        (rejection,) = scene.until(tuned="RolledBack", treated=0).state["rejected"]
        assert "promotion rate" in rejection["cause"]
        scene.tenant.kubectl(
            "patch",
            "mop",
            "tuned",
            "--subresource=status",
            "--type=merge",
            "-p",
            '{"status": {"autotune": {"nextSearch": null}}}',
        )
        assert scene.until(tuned="AlreadyBest").treated == 0
    events = scene.tenant.get("events", "--field-selector=reason=RolledBack")["items"]
    assert [each["type"] for each in events] == ["Warning"]


def test_a_guard_sees_only_its_namespace_halts_offloading_and_ends_a_rollout(scene):
    scene.tenant.apply(policies.quick("tuned", TIMID | GUARD))
    scene.until(guard="Unchecked", halted=len(PODS))
    with scene.autotuner("1h"):
        scene.until(guard="WithinMax", halted=0, tuned="RollingOut", treated=1)
        scene.latency = "NaN"
        scene.until(guard="NoValue", halted=0, tuned="NoData", treated=1)
        scene.latency = "+Inf"
        scene.until(guard="Breached", halted=len(PODS), tuned="RolledBack", treated=0)
        scene.latency = 0.1
        scene.until(guard="WithinMax", halted=0)

        prying = {"slo": {"query": {"expression": 'latency{namespace="bank"}', "max": 0.5}}}
        scene.tenant.apply(policies.quick("tuned", TIMID | prying))
        scene.until(guard="NoValue", halted=len(PODS))
