"""Measures an agent with 250 containers: its CPU, its memory, and how soon it obeys a pause.

It runs without emulation, on a fake node and a real API server.
"""

import json
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

from bench.benchmarks.agent_cost import fake_node
from bench.harness.variation import Spread
from e2e.lab import cache, processes, progress
from e2e.lab.control_plane import ControlPlane
from e2e.lab.errors import LabError
from e2e.lab.ports import free_ports
from e2e.support import accounts, guest_run, kube, waiting
from memoffload.api import node, policy, schema, settings
from tools.generate import table

CONTAINERS = 250
_NODE = "replica"
_WARMUP_SECONDS = 250
_PHASE_SECONDS = 240  # Every container is aged twice in this time.
_SCRAPE_SECONDS = 30
_MAX_MIB = 64
_MAX_OF_A_CORE, _MAX_WHEN_SCRAPED = 0.004, 0.01
_PAUSES, _MAX_PAUSE_SECONDS = 5, 5


def tables() -> dict[str, str]:
    with ControlPlane() as plane, cache.work_directory("replica", Path(tempfile.gettempdir())) as directory:
        system = accounts.install_chart(plane)
        made = fake_node.FakeNode(directory, CONTAINERS)
        system.apply({"apiVersion": "v1", "kind": "Node", "metadata": {"name": _NODE}})
        system.kubectl("create", "-f", "-", stdin=_assignments(made.containers))
        (port,) = free_ports(1)
        command = [sys.executable, str(Path(__file__).with_name("launcher.py")), "agent", f"--node-name={_NODE}"]
        command += ["--cgroup-root=sys/fs/cgroup", "--lru-gen=lru_gen", "--state-dir=state", "--credentials=."]
        environment = accounts.write_credentials(system, "agent", directory, accounts.Login(node=_NODE))
        log = cache.log_directory("agent-cost") / "agent.log"
        with (
            processes.Process([*command, f"--listen=127.0.0.1:{port}"], log, env=environment, cwd=directory) as agent,
            progress.step(f"timing the agent with {CONTAINERS} containers"),
        ):
            time.sleep(_WARMUP_SECONDS)
            rows = [("The loop alone", *_phase(agent, None)), ("Scraped every 30 s", *_phase(agent, port))]
            _check_settled(system)
            pauses = [_seconds_to_pause(system, made) for _ in range(_PAUSES)]
    spread = Spread.of(pauses)
    assert spread
    target = f"A pause restores every setting within {_MAX_PAUSE_SECONDS} s"
    verdict = [target, f"{spread.text(1, 1)} s", "yes" if max(pauses) <= _MAX_PAUSE_SECONDS else "**no**"]
    return {
        "agent": table(["agent", "share of a core", "peak resident MiB", "inside its targets"], rows),
        "pause": table(["target", "measured", "met"], [verdict]),
    }


def _seconds_to_pause(system: kube.Kube, made: fake_node.FakeNode) -> float:
    """From the start of the command. No operator runs."""
    waiting.until("every container is enforced", made.changed_cgroups, lambda count: count >= CONTAINERS)
    started = time.monotonic()
    system.memoffload("pause")
    while count := made.changed_cgroups():
        if time.monotonic() > started + 60:
            raise LabError(f"{count} cgroups are not restored a minute after the pause", "see the agent's log")
        time.sleep(0.05)
    seconds = time.monotonic() - started
    system.memoffload("resume")
    return seconds


def _assignments(containers: list[fake_node.FakeContainer]) -> str:
    spec = policy.PolicySpec.model_validate({"selector": {}, "mode": "Enforce"})
    common: dict[str, Any] = {"namespace": "shop", "container": "app", "policy": "shop/all", "revision": "1"}
    common["settings"] = settings.resolve(spec, "app", policy.WorkloadClass.LATENCY_CRITICAL)
    assignments = [
        node.Assignment(pod=f"app-{each.pod_uid[:16]}", pod_uid=each.pod_uid, container_id=each.id, **common)
        for each in containers
    ]
    header = {"apiVersion": schema.API_VERSION, "kind": "MemoryOffloadNode", "metadata": {"name": _NODE}}
    return json.dumps(header | {"spec": node.NodeSpec(assignments=assignments).to_json()})


def _phase(agent: processes.Process, port: int | None) -> tuple[str, str, str]:
    started, before = time.monotonic(), processes.cpu_seconds(agent.pid)
    for _ in range(_PHASE_SECONDS // _SCRAPE_SECONDS):
        if port:
            guest_run.scrape(port)
        time.sleep(_SCRAPE_SECONDS)
    agent.check_alive()
    share = (processes.cpu_seconds(agent.pid) - before) / (time.monotonic() - started)
    peak = processes.peak_mib(agent.pid)
    met = peak < _MAX_MIB and share <= (_MAX_WHEN_SCRAPED if port else _MAX_OF_A_CORE)
    return f"{share:.2%}", f"{peak:.0f}", "yes" if met else "**no**"


def _check_settled(system: kube.Kube) -> None:
    containers = system.get("mon", _NODE)["status"]["containers"]
    states = Counter((each["state"], "saveableBytes" in each) for each in containers)
    if states != {("Settled", True): CONTAINERS}:
        raise LabError(f"the fake node's containers did not all settle with page ages: {states}", "see the agent's log")
