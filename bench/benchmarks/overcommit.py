"""iSwap's experiment: a latency-critical server beside batch jobs that overcommit the node, on a slow swap disk."""

import json
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bench.harness import clients, controllers, fixtures, orders, workloads
from bench.harness.variation import Spread
from bench.harness.workload_copy import WorkloadCopy
from e2e.lab import progress
from e2e.lab.errors import LabError
from e2e.lab.guest import Guest
from e2e.lab.shell import RemoteProcess
from e2e.support import evidence, waiting
from e2e.support.evidence import MIB
from memoffload.api import schema
from tools.generate import table

OURS, STOCK_SWAP, STOCK_ZSWAP = "memoffload", "stock swap", "stock zswap"
_SERVER = workloads.BY_NAME["redis"]
_PORT = 20_000
_RAM_MIB = 1280
_JOBS = {"job-a": 560, "job-b": 560}
_SWAP_IOPS = 1000
_BASELINE_SECONDS = 30
_LONGEST_SECONDS = 900
_REQUESTS_A_SECOND = 5
_BATCH = 50


class OvercommitTrial(NamedTuple):
    baseline_p99: float
    p99: float
    server_on_disk: int
    job_seconds: float  # The time until the last job finished.
    unfinished: int
    written: int


def tables(runs: int) -> dict[str, str]:
    trials: dict[str, list[OvercommitTrial]] = {name: [] for name in (STOCK_SWAP, STOCK_ZSWAP, OURS)}
    for seed in range(runs):
        for name, found in trials.items():
            with progress.step(f"overcommitting a node with {name}"):
                found.append(trial(name, seed))
            progress.say(str(found[-1]))

    def cell(name: str, pick: Callable[[OvercommitTrial], float], scale: float) -> str:
        spread = Spread.of(map(pick, trials[name]))
        return spread.text(scale) if spread else ""

    columns: dict[str, tuple[Callable[[OvercommitTrial], float], float]] = {
        "p99 before, ms": (lambda each: each.baseline_p99, 1000),
        "p99 under pressure, ms": (lambda each: each.p99, 1000),
        "server's pages on disk, MiB": (lambda each: each.server_on_disk, 1 / MIB),
        "jobs done in, s": (lambda each: each.job_seconds, 1),
        "jobs killed or unfinished": (lambda each: each.unfinished, 1),
        "written to swap, MiB": (lambda each: each.written, 1 / MIB),
    }
    rows = ([name, *(cell(name, *column) for column in columns.values())] for name in trials)
    verdicts = ([target, measured, "yes" if met else "**no**"] for target, measured, met in _verdicts(trials))
    return {
        "overcommit": table(["node", *columns], rows),
        "overcommit targets": table(["target", "measured", "met"], verdicts),
    }


def _verdicts(trials: dict[str, list[OvercommitTrial]]) -> Iterator[tuple[str, str, bool]]:
    p99 = {name: float(np.median([each.p99 for each in found])) for name, found in trials.items()}
    yield (
        "p99 at least 90% below stock swap, and below stock zswap",
        ", ".join(f"{p99[OURS] / p99[name] - 1:+.0%} against {name}" for name in (STOCK_SWAP, STOCK_ZSWAP)),
        p99[OURS] <= 0.1 * p99[STOCK_SWAP] and p99[OURS] < p99[STOCK_ZSWAP],
    )
    on_disk = max(each.server_on_disk for each in trials[OURS])
    yield "No page of the server on disk", f"{on_disk} bytes at most", on_disk == 0
    lost = {name: sum(each.unfinished for each in found) for name, found in trials.items()}
    yield (
        "No job is killed or starved where stock Linux finishes it",
        f"{lost[OURS]} of {len(_JOBS) * len(trials[OURS])}",
        lost[OURS] <= min(lost[STOCK_SWAP], lost[STOCK_ZSWAP]),
    )


def trial(name: str, seed: int) -> OvercommitTrial:
    with Guest(
        memory_mib=_RAM_MIB,
        swap_iops=_SWAP_IOPS,
        cmdline=[f"zswap.enabled={int(name != STOCK_SWAP)}"],
        ports=[_PORT],
        packages=fixtures.PACKAGES,
    ) as guest:
        server = WorkloadCopy(
            controllers.ControllerUnderTest("node", lambda *_: None, port=int(name == OURS)), _SERVER, _PORT
        )
        server.start(guest)
        jobs = [_waiting_job(guest, job, mib, swap_closed=name == OURS) for job, mib in _JOBS.items()]
        agent = _start_agent(guest) if name == OURS else None
        client = clients.LoadGenerator(
            clients.connect_redis(guest.port(_PORT)),
            orders.OrderPopularity(1).batches(_BATCH, seed),
            _REQUESTS_A_SECOND,
        )
        client.start()
        try:
            time.sleep(_BASELINE_SECONDS)
            started, written = time.monotonic(), evidence.written_to_swap(guest.read)
            guest.write("/tmp/go", "")
            while time.monotonic() < started + _LONGEST_SECONDS and any(job.poll() is None for job in jobs):
                time.sleep(1)
            ended = time.monotonic()
        finally:
            client.stopping.set()
            if agent:
                (guest.logs / "memoffload.log").write_text(agent.output())
        client.join()
        server.client = client
        server.check()
        (seen,) = evidence.gather(guest.read_many, {"": server.directory}).values()
        before, under_pressure = server.p99(0, started), server.p99(started, ended)
        unfinished, written = sum(job.poll() != 0 for job in jobs), evidence.written_to_swap(guest.read) - written
        if before is None or under_pressure is None:
            raise LabError(f"the server answered nothing with {name}", "see the guest's console")
        return OvercommitTrial(before, under_pressure, seen.written, ended - started, unfinished, written)


def _waiting_job(guest: Guest, name: str, mib: int, *, swap_closed: bool) -> RemoteProcess:
    command = f"until [ -e /tmp/go ]; do sleep 1; done; exec python -S {fixtures.PROGRAMS}/batch.py --mib {mib}"
    job = guest.spawn(command, cgroup=f"node/{name}")
    if swap_closed:  # kubelet sets a swap limit of 0.
        guest.write(f"{controllers.ROOT}/node/{name}/memory.swap.max", "0")
    return job


def _start_agent(guest: Guest) -> RemoteProcess:
    spec = {"selector": {}, "mode": "Enforce", "containers": [{"name": job, "class": "BestEffort"} for job in _JOBS]}
    header = {"apiVersion": schema.API_VERSION, "kind": "MemoryOffloadPolicy", "metadata": {"name": "bench"}}
    policy = guest.share / "policy.json"
    policy.write_text(json.dumps(header | {"spec": spec}))
    cgroups = " ".join(f"node/{name}" for name in (_SERVER.name, *_JOBS))
    agent = guest.spawn(f"memoffload -v run -f {policy} {cgroups}", cgroup="agent")
    guest.write(f"{controllers.ROOT}/agent/memory.swap.max", "0")
    waiting.until("the agent has started", agent.output, lambda text: " is " in text)
    return agent
