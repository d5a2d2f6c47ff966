"""Workloads and `memoffload run` in the lab's guest."""

import json
import re
import signal
import urllib.request
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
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
_PROCESS_ACCESS = ",+sys_ptrace,+sys_nice,+dac_override"
_NO_FORK_SLEEP = "exec 3<> <(:); nap() { read -t $1 -u 3; }"  # Starting a process takes the guest too long.
_QUOTED = 5000  # Characters of the agent's output. All of it is kept with the guest's logs.
_REPAIR_PATIENCE = 20  # Seconds.
# On x86-64: poll, select, futex, restart_syscall, clock_nanosleep, epoll_wait, pselect6 and ppoll.
_WAITING_CALLS = "7|23|202|219|230|232|270|271"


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
        if "tmpfs" in vars(self):
            self.guest.run(f"rm -r {self.tmpfs}")

    @cached_property
    def tmpfs(self) -> str:
        """A directory that outlives containers, as a pod's memory-backed volume does."""
        self.guest.run(f"mkdir -p /dev/shm/{self.name}")
        return f"/dev/shm/{self.name}"

    def remove(self, cgroup: str) -> None:
        self.guest.remove_cgroup(f"{self.name}/{cgroup}")

    def create(self, cgroup: str) -> None:
        """An empty cgroup. Its swap is closed, as kubelet would leave it."""
        self.guest.make_cgroup(f"{self.name}/{cgroup}")
        self.set(cgroup, "memory.swap.max", "0")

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

    def get(self, cgroup: str, file: str) -> str:
        return self.guest.read(f"{self.root}/{cgroup}/{file}").strip()

    def events(self, cgroup: str) -> dict[str, int]:
        """Its memory.events, which count those of its descendants too."""
        return {key: int(count) for key, count in map(str.split, self.get(cgroup, "memory.events").splitlines())}

    def oom_report(self, cgroup: str) -> str:
        """What the kernel logged of the usage and limits at its last OOM kill in that cgroup or below it."""
        title = f"Memory cgroup stats for /{self.name}/{cgroup}[:/]"
        return self.guest.run(f"dmesg | grep -B2 -A16 '{title}' | tail -n 19", check=False).stdout

    def look(self, cgroup: str) -> evidence.Evidence:
        return self.look_at_all([cgroup])[cgroup]

    def look_at_all(self, cgroups: Iterable[str]) -> dict[str, evidence.Evidence]:
        return evidence.gather(self.guest.read_many, {name: f"{self.root}/{name}" for name in cgroups})

    def until(self, cgroup: str, what: str, holds: Callable[[evidence.Evidence], object]) -> evidence.Evidence:
        """If the agent exits meanwhile, that is the failure."""

        def look() -> evidence.Evidence:
            self.require_agent()
            return self.look(cgroup)

        with self._explained(cgroup):
            return waiting.until(f"{cgroup} {what}", look, holds)

    def offloaded(self, cgroup: str, mib: float) -> evidence.Evidence:
        return self.until(cgroup, f"has over {mib:.0f}Mi offloaded", lambda seen: seen.offloaded > mib * evidence.MIB)

    def in_state(self, cgroup: str, *states: str) -> dict[str, float]:
        """Waits for any of them."""
        wanted = {f"state:{state}" for state in states}
        return waiting.until(f"{cgroup} is {' or '.join(states)}", lambda: self.metrics(cgroup), wanted.intersection)

    def in_far_memory(self, cgroup: str) -> int:
        return evidence.far_anon(self.guest.read(f"{self.root}/{cgroup}/memory.numa_stat"))

    def run_agent(self, policy: dict[str, Any], *arguments: str, process_access: bool = False) -> RemoteProcess:
        """With the capabilities that the chart gives it: none, but for far memory or with `process_access`."""
        added = _PROCESS_ACCESS if process_access or "FarMemory" in policy["spec"].get("tiers", ()) else ""
        file = self.guest.share / f"{uuid.uuid4().hex}.json"
        file.write_text(json.dumps(policy))
        self._agents.append(
            self.guest.spawn(
                f"setpriv --bounding-set=-all{added} --inh-caps=-all memoffload -v run -f {file} "
                f"--state-dir {self.state_dir} --cgroup-root {self.root} --listen :{self._port} {' '.join(arguments)}"
            )
        )
        return self._agents[-1]

    def require_agent(self) -> None:
        if (code := self._agents[-1].poll()) is not None:
            raise RuntimeError(f"memoffload exited with {code}:\n{self._agents[-1].output()}")

    def agent_lines(self, cgroup: str) -> list[str]:
        """What the latest agent has printed about that cgroup and those below it."""
        name = re.compile(rf"{re.escape(f'{self.name}/{cgroup}')}(?![-\w])")
        return [line for line in self._agents[-1].output().splitlines() if name.search(line)]

    def stop_agent(self, number: int = signal.SIGTERM, timeout: float = 120) -> None:
        """Fails unless the latest agent ends as that signal should end it, and has met no unexpected error."""
        agent = self._agents[-1]
        agent.signal(number)
        code, output = agent.wait(timeout), agent.output()
        assert "Traceback" not in output, output[output.index("Traceback") :][:_QUOTED]
        assert code == (-number if number == signal.SIGKILL else 0), f"it exited with {code}:\n{output[-_QUOTED:]}"

    def freeze_in_a_step(self, agent: RemoteProcess, cgroup: str) -> None:
        """Stops the agent while it has the cgroup's memory.reclaim open."""
        reclaim = f"{self.root}/{cgroup}/memory.reclaim"
        self.guest.run(
            f"{_NO_FORK_SLEEP}; "
            f"writes() {{ for fd in /proc/{agent.pid}/fd/*; do [ $fd -ef {reclaim} ] && return; done; }}; "
            f"while :; do writes || {{ nap 0.01; continue; }}; kill -STOP {agent.pid}; nap 0.5; "
            f"writes && break; kill -CONT {agent.pid}; done",
            timeout=300,
        )

    def freeze_between_steps(self, agent: RemoteProcess) -> None:
        """Stops the agent while all its threads wait."""
        self.guest.run(
            f"until kill -STOP {agent.pid}; sleep 0.5; "
            f"grep -qvE '^({_WAITING_CALLS}) ' /proc/{agent.pid}/task/*/syscall; [ $? = 1 ]; "
            f"do kill -CONT {agent.pid}; sleep 0.3; done",
            timeout=300,
        )

    def watch(self, cgroup: str, knob: str) -> Callable[[], list[str]]:
        """Reads the knob fifty times a second from now on. The result gives each value that it has changed to."""
        watcher = self.guest.spawn(
            f"{_NO_FORK_SLEEP}; while read -r now <{self.root}/{cgroup}/{knob}; "
            'do [ "$now" = "$last" ] || echo "$now"; last=$now; nap 0.02; done',
            cgroup=f"{self.name}/watchers",
        )
        waiting.until(f"{knob} is watched", watcher.output)

        def values() -> list[str]:
            assert watcher.poll() is None, watcher.output()
            return watcher.output().split("\n")[:-1]

        return values

    def reset(self, cgroup: str, knob: str, value: str) -> float:
        """Writes the knob as its other owners do. Returns the seconds until it has changed, or until giving up."""
        path = f"{self.root}/{cgroup}/{knob}"
        times = self.guest.run(
            f"{_NO_FORK_SLEEP}; echo {value} >{path} || exit; start=$EPOCHREALTIME; "
            f'while read -r now <{path}; [ "$now" = {value} ] && ((SECONDS < {_REPAIR_PATIENCE})); do nap 0.02; done; '
            "echo $start $EPOCHREALTIME"
        ).stdout.split()
        return float(times[1]) - float(times[0])

    def node_metrics(self) -> dict[str, float]:
        """Keyed like `short`."""
        lines = (line.split() for line in self._exposition().splitlines() if line.startswith("memoffload_node_"))
        return {name.removeprefix("memoffload_node_"): float(value) for name, value in lines}

    def metrics(self, cgroup: str) -> dict[str, float]:
        """One cgroup's series, keyed like `saved_bytes` and `state:Settled`. Empty until the agent listens."""
        return container_series(self._exposition(), f"{self.name}/{cgroup}")

    def follow_metrics(self, cgroup: str, done: Callable[[], object] = lambda: True) -> list[dict[str, float]]:
        """The cgroup's series from now until `done`, and on until the agent has reported two more samples."""
        history, later_samples = [], set()

        def is_over() -> bool:
            was_done = done()
            if series := self.metrics(cgroup):
                history.append(series)
            if was_done and "managed_seconds" in series:
                later_samples.add(series["managed_seconds"])
            return len(later_samples) > 2

        with self._explained(cgroup):
            waiting.until(f"it is done and {cgroup} has been sampled again", is_over)
        return history

    @contextmanager
    def _explained(self, cgroup: str) -> Iterator[None]:
        """Adds to a timeout what the kernel shows of the cgroup, and what the agent last said of it."""
        try:
            yield
        except TimeoutError as error:
            error.add_note("\n".join([str(self.look(cgroup)), *self.agent_lines(cgroup)[-10:]]))
            raise

    def _exposition(self) -> str:
        self.require_agent()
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
