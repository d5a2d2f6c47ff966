"""Workloads and `memoffload run` in the lab's guest."""

import json
import signal
import urllib.request
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from prometheus_client.parser import text_string_to_metric_families

from e2e.lab.guest import Guest
from e2e.lab.shell import RemoteProcess
from e2e.support import evidence, waiting

METRICS_PORT = 9464
SECOND_METRICS_PORT = 9465  # For an agent that runs beside another.
_OWN_LABELS = ("state", "tier", "resource", "idle_seconds")
PAGES = Path(__file__).parent.parent / "workloads/pages.py"
POPULAR = PAGES.with_name("popular.py")
HOG = PAGES.with_name("hog.py")


class Sandbox:
    """A cgroup to put workloads under, as a pod's would be. Leaving the block kills and removes all that is in it."""

    def __init__(self, guest: Guest, name: str | None = None, port: int = METRICS_PORT) -> None:
        self.guest = guest
        self._port = port
        self.name = name or f"pod-{uuid.uuid4().hex[:8]}"
        self.root = f"/sys/fs/cgroup/{self.name}"
        self.state_dir = f"/run/{self.name}"
        self._agents: list[RemoteProcess] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for number, agent in enumerate(self._agents):
            (self.guest.logs / f"{self.name}-agent-{number}.log").write_text(agent.output())
            agent.signal(signal.SIGKILL)
            agent.wait(120)
        self.remove("")

    def remove(self, cgroup: str) -> None:
        directory = f"{self.root}/{cgroup}"
        self.guest.run(
            f"[ -d {directory} ] || exit 0; echo 1 >{directory}/cgroup.kill; "
            f"until find {directory} -depth -type d -exec rmdir {{}} +; do sleep 0.2; done"
        )

    def spawn(self, cgroup: str, command: str) -> RemoteProcess:
        """Its swap is closed, as kubelet would leave it."""
        process = self.guest.spawn(command, cgroup=f"{self.name}/{cgroup}")
        self.set(cgroup, "memory.swap.max", "0")
        return process

    def spawn_pages(self, program: Path = PAGES, /, **options: str) -> dict[str, RemoteProcess]:
        """One synthetic workload for each cgroup named, with those options. Returns when all have filled."""
        started = {name: self.spawn(name, f"python -S {program} {option}") for name, option in options.items()}
        for name, process in started.items():
            waiting.until(f"{name} has filled its memory", process.output, lambda output: "ready" in output)
        return started

    def set(self, cgroup: str, knob: str, value: str) -> None:
        self.guest.write(f"{self.root}/{cgroup}/{knob}", value)

    def look(self, cgroup: str) -> evidence.Evidence:
        return self.look_at_all([cgroup])[cgroup]

    def look_at_all(self, cgroups: Iterable[str]) -> dict[str, evidence.Evidence]:
        return evidence.gather(self.guest.read_many, {name: f"{self.root}/{name}" for name in cgroups})

    def in_far_memory(self, cgroup: str) -> int:
        return evidence.far_anon(self.guest.read(f"{self.root}/{cgroup}/memory.numa_stat"))

    def run_agent(self, policy: dict[str, Any], *arguments: str) -> RemoteProcess:
        """With the capabilities that the chart gives it: none, but for far memory."""
        added = ",+sys_ptrace,+sys_nice,+dac_override" if "FarMemory" in policy["spec"].get("tiers", ()) else ""
        file = self.guest.share / f"{uuid.uuid4().hex}.json"
        file.write_text(json.dumps(policy))
        self._agents.append(
            self.guest.spawn(
                f"setpriv --bounding-set=-all{added} --inh-caps=-all memoffload -v run -f {file} "
                f"--state-dir {self.state_dir} --cgroup-root {self.root} --listen :{self._port} {' '.join(arguments)}"
            )
        )
        return self._agents[-1]

    def freeze_in_a_step(self, agent: RemoteProcess, cgroup: str) -> None:
        """Stops the agent while it has opened swap for the cgroup."""
        is_open = f'read -r limit <{self.root}/{cgroup}/memory.swap.max; [ "$limit" != 0 ]'
        self.guest.run(
            f"while :; do {is_open} || {{ sleep 0.01; continue; }}; kill -STOP {agent.pid}; sleep 0.5; "
            f"{is_open} && break; kill -CONT {agent.pid}; done",
            timeout=300,
        )

    def node_metrics(self) -> dict[str, float]:
        """Keyed like `short`."""
        lines = (line.split() for line in self._exposition().splitlines() if line.startswith("memoffload_node_"))
        return {name.removeprefix("memoffload_node_"): float(value) for name, value in lines}

    def metrics(self, cgroup: str) -> dict[str, float]:
        """One cgroup's series, keyed like `saved_bytes` and `state:Settled`. Empty until the agent listens."""
        return container_series(self._exposition(), f"{self.name}/{cgroup}")

    def _exposition(self) -> str:
        if (code := self._agents[-1].poll()) is not None:
            raise RuntimeError(f"memoffload exited with {code}:\n{self._agents[-1].output()}")
        try:
            return scrape(self.guest.port(self._port))
        except OSError:
            return ""


def scrape(port: int, timeout: float = 60) -> str:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{port}/metrics", timeout=timeout) as reply:
        return str(reply.read().decode())


def container_series(exposition: str, container: str) -> dict[str, float]:
    series = {}
    for family in text_string_to_metric_families(exposition):
        for sample in family.samples:
            if sample.labels.get("workload_container") == container:
                own = [value for name, value in sample.labels.items() if name in _OWN_LABELS]
                series[":".join([sample.name.removeprefix("memoffload_container_"), *own])] = sample.value
    return series


def tallies(output: str) -> list[dict[str, float]]:
    """What a workload has printed of where its accesses went."""
    return [json.loads(line) for line in output.splitlines() if line.startswith("{") and line.endswith("}")]
