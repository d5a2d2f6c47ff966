"""Measures the operator against a real API server that holds a large cluster's objects, and has no kubelet."""

import json
import re
import statistics
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import IO, TypeVar

from bench.benchmarks.operator_scale import fake_cluster
from e2e.lab import cache, processes, progress
from e2e.lab.control_plane import ControlPlane
from e2e.lab.errors import LabError
from e2e.support import accounts, services, waiting
from memoffload import kube
from memoffload.api import kinds, node
from tools.generate import table

T = TypeVar("T")
_NODES = (100, 1000)
_CHANGES_A_SECOND, _CHURN_SECONDS = (10, 50), 60
_ASSIGNMENT = re.compile(rb'"containerId":"(\w+)",(?:"inherited":\{[^}]*\},)?"namespace".*?"revision":"(\w+)"')
_NODE_NAME = re.compile(rb'"name":"(node-\d+)"')
_TARGETS = {
    "First start, s": 120,
    "Restart, s": 120,
    "Peak resident, MiB": 512,
    "50 a second: new pod at p99, s": 2,
    "Quiet: spec writes": 0,
    "Quiet: status writes a node": 1,
}


def tables() -> dict[str, str]:
    columns = [measure(fake_cluster.FakeCluster(nodes)) for nodes in _NODES]
    rows = []
    for name in columns[0]:
        figures, target = [each[name] for each in columns], _TARGETS.get(name)
        verdict = ("", "") if target is None else (str(target), "yes" if max(figures) <= target else "**no**")
        rows.append([name, *(f"{each:.{2 if each < 10 else 0}f}".removesuffix(".00") for each in figures), *verdict])
    return {"scale": table(("", *(f"{nodes:,} nodes" for nodes in _NODES), "target", "met"), rows)}


class _FakeAgents(threading.Thread):
    """Stands in for every agent with one watch. It searches the events' text, since parsing them would take a core."""

    def __init__(self, plane: ControlPlane) -> None:
        super().__init__(daemon=True)
        self._plane = plane
        self.assignments: dict[str, list[tuple[str, str]]] = {}
        self.first_seen: dict[str, float] = {}
        self.withdrawn: dict[str, float] = {}
        self.largest = 0

    def run(self) -> None:
        with suppress(OSError):
            while True:  # The API server ends a watch that falls behind.
                for line in self._plane.stream(f"{kinds.NODE.path()}?watch=1"):
                    found = [(id_.decode(), revision.decode()) for id_, revision in _ASSIGNMENT.findall(line)]
                    if name := _NODE_NAME.search(line):
                        gone = dict(self.assignments.get(name[1].decode(), ())).keys() - dict(found).keys()
                        self.withdrawn |= dict.fromkeys(gone, time.monotonic())
                        self.assignments[name[1].decode()], self.largest = found, max(self.largest, len(line))
                    for id_, _ in found:
                        self.first_seen.setdefault(id_, time.monotonic())

    def report(self, client: kube.Client, name: str) -> None:
        patch = [{"op": "add", "path": "/status", "value": fake_cluster.report(self.assignments[name])}]
        client.call("PATCH", f"{kinds.NODE.path(name)}/status", patch)


def measure(cluster: fake_cluster.FakeCluster) -> dict[str, float]:
    with (
        ControlPlane() as plane,
        cache.work_directory("scale") as work,
        (plane.logs / "operator.log").open("wb") as log,
    ):
        run = _ScaleRun(plane, cluster, work, log)
        with progress.step(f"making {cluster.nodes} nodes and {cluster.pods} pods"):
            run.populate()
        figures = run.start_twice()
        with run.operator:
            figures |= run.stay_quiet()
            for rate in _CHANGES_A_SECOND:
                figures |= run.churn(rate)
            figures["Peak resident, MiB"] = max(
                figures["Peak resident, MiB"], processes.peak_mib(run.operator.process.pid)
            )
        return figures | run.sizes()


class _ScaleRun:
    operator: services.Service

    def __init__(self, plane: ControlPlane, cluster: fake_cluster.FakeCluster, work: Path, log: IO[bytes]) -> None:
        self._plane, self._cluster, self._work, self._log = plane, cluster, work, log
        self._system = accounts.install_chart(plane)
        self._client, self._agents = kube.Client(plane.kubeconfig), _FakeAgents(plane)
        self._changes_made = 0

    def populate(self) -> None:
        cluster, call = self._cluster, self._client.call
        _each(
            lambda name: call("POST", kinds.path("v1", "namespaces"), {"metadata": {"name": name}}), cluster.namespaces
        )
        _each(
            lambda pair: call("POST", pair[0].path("", pair[1]["metadata"]["namespace"]), pair[1]), cluster.policies()
        )
        fake_cluster.seed(self._plane.etcd_url, "minions", cluster.node_objects())
        fake_cluster.seed(self._plane.etcd_url, "pods", map(cluster.pod, range(cluster.pods)))
        last = cluster.pod(cluster.pods - 1)["metadata"]
        cached = f"{kinds.path('v1', 'pods', last['namespace'], last['name'])}?resourceVersion=0"
        waiting.until("the API server has them all", lambda: self._plane.get(cached))
        self._agents.start()

    def start_twice(self) -> dict[str, float]:
        """The first start makes every node's object. The second finds them, with their agents' reports."""
        cluster, agents = self._cluster, self._agents
        with progress.step("the first start"), self._start() as operator:
            started = time.monotonic()
            expected = sum(
                len(cluster.pod(each * cluster.nodes)["spec"]["containers"]) for each in range(fake_cluster.PODS_A_NODE)
            )
            waiting.until("all are assigned", lambda: len(agents.first_seen) == expected * cluster.nodes, timeout=900)
            self._wait_for_policies(operator, "WaitingForAgents", "AllPodsOverridden")
            figures = {
                "First start, s": time.monotonic() - started,
                "First start: the operator's CPU, s": processes.cpu_seconds(operator.process.pid),
            }
            peak = processes.peak_mib(operator.process.pid)
            operator.stop()
        with progress.step("every agent reports"):
            _each(lambda name: agents.report(self._client, name), list(agents.assignments))
        with progress.step("a restart"):
            self.operator, started = self._start(), time.monotonic()
            self._wait_for_policies(self.operator, "Enforcing")
        return figures | {"Restart, s": time.monotonic() - started, "Peak resident, MiB": peak}

    def stay_quiet(self) -> dict[str, float]:
        names, period = list(self._agents.assignments), node.HEARTBEAT.total_seconds()
        before, cpu = self._writes(), processes.cpu_seconds(self.operator.process.pid)
        with progress.step("one heartbeat of every node"):
            _paced(lambda name: self._agents.report(self._client, name), names, period / len(names))
        specs, statuses = (late - early for late, early in zip(self._writes(), before, strict=True))
        return {
            "Quiet: spec writes": specs,
            "Quiet: status writes a node": statuses / len(names),
            "Quiet: the operator's CPU, % of a core": 100
            * (processes.cpu_seconds(self.operator.process.pid) - cpu)
            / period,
        }

    def churn(self, rate: int) -> dict[str, float]:
        """Creates and deletes pods in turn. They are on different nodes, so that one write cannot serve two changes."""
        cluster, call, agents = self._cluster, self._client.call, self._agents
        running, deleted = dict[str, float](), dict[str, float]()

        def change(number: int) -> None:
            which = number // 2 + (cluster.nodes // 2 if number % 2 else cluster.pods)
            pod = cluster.pod(which)
            path = kinds.path("v1", "pods", pod["metadata"]["namespace"])
            if number % 2:
                call("DELETE", f"{path}/{pod['metadata']['name']}", {"gracePeriodSeconds": 0})
                deleted[fake_cluster.container_id(which)] = time.monotonic()
                return
            call("POST", path, pod)
            call("PATCH", f"{path}/{pod['metadata']['name']}/status", {"status": pod["status"]})
            running[fake_cluster.container_id(which)] = time.monotonic()

        changes = range(self._changes_made, self._changes_made + rate * _CHURN_SECONDS)
        self._changes_made = changes.stop
        pids = {"the operator's": self.operator.process.pid, "the API server's": self._plane.api_server_pid}
        started, before = time.monotonic(), {whose: processes.cpu_seconds(pid) for whose, pid in pids.items()}
        with progress.step(f"{rate} pod changes a second"):
            _paced(change, changes, 1 / rate)
            seconds = time.monotonic() - started
            cpu = {whose: processes.cpu_seconds(pid) - before[whose] for whose, pid in pids.items()}
            waiting.until("all are assigned", lambda: running.keys() <= agents.first_seen.keys())
            waiting.until("all are withdrawn", lambda: deleted.keys() <= agents.withdrawn.keys())
        delays = _percentiles(running, agents.first_seen)
        figures = {
            "changes taken a second": len(changes) / seconds,
            "new pod at p50, s": delays[49],
            "new pod at p99, s": delays[98],
            "deleted pod at p99, s": _percentiles(deleted, agents.withdrawn)[98],
            **{f"{whose} CPU, % of a core": 100 * spent / seconds for whose, spent in cpu.items()},
        }
        return {f"{rate} a second: {name}": figure for name, figure in figures.items()}

    def sizes(self) -> dict[str, float]:
        policies = (*self._client.items(kinds.POLICY.path()), *self._client.items(kinds.CLUSTER_POLICY.path()))
        largest = max(len(json.dumps(each)) for each in policies)
        return {"Largest node object, KiB": self._agents.largest / 1024, "Largest policy, KiB": largest / 1024}

    def _start(self) -> services.Service:
        return services.Service(self._system, "operator", self._work, "--lease=memoffload-operator", log=self._log)

    def _wait_for_policies(self, operator: services.Service, *reasons: str) -> None:
        def ready() -> int:
            lines = operator.fetch("/metrics").splitlines()
            return sum('condition="Ready"' in line and any(each in line for each in reasons) for line in lines)

        expected = sum(1 for _ in self._cluster.policies())
        waiting.until("every policy has its status", ready, lambda count: count == expected, timeout=900)
        if (
            self._client.call("GET", kinds.CLUSTER_POLICY.path("everything"))["status"]["matchedPods"]
            != self._cluster.pods
        ):
            raise LabError(
                "the cluster policy does not count every pod", f"see the operator's log in {self._plane.logs}"
            )

    def _writes(self) -> tuple[float, float]:
        """The number of writes to the specs and to the statuses of our kinds, from the API server's metrics."""
        counts = [0.0, 0.0]
        for line in self._plane.get("/metrics").splitlines():
            if re.match(r'apiserver_request_total\{.*group="memoffload.io".*verb="(PATCH|POST|PUT)"', line):
                counts['subresource="status"' in line] += float(line.split()[-1])
        return counts[0], counts[1]


def _percentiles(starts: dict[str, float], ends: dict[str, float]) -> list[float]:
    return statistics.quantiles((ends[key] - at for key, at in starts.items()), n=100)


def _each(work: Callable[[T], object], items: Iterable[T]) -> None:
    with ThreadPoolExecutor(4) as executor:
        list(executor.map(work, items))


def _paced(work: Callable[[T], object], items: Sequence[T], gap: float) -> None:
    started, jobs = time.monotonic(), []
    with ThreadPoolExecutor(8) as executor:
        for number, item in enumerate(items, 1):
            jobs.append(executor.submit(work, item))
            time.sleep(max(0, started + number * gap - time.monotonic()))
    for job in jobs:
        job.result()
