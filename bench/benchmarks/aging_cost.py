"""Measures the kernel's CPU time for one MGLRU aging, and whether the agent keeps its agings within their budget."""

import time

from bench.harness.variation import Spread
from e2e.lab import progress
from e2e.lab.guest import Guest
from e2e.support import guest_run, policies, waiting
from memoffload.api import scalars, settings
from tools.generate import table

_WORKLOADS = {
    "all used since the last aging": "--hot 100",
    "a quarter used": "--hot 25",
    "none used": "--hot 0",
    "all used, in huge pages": "--hot 100 --huge",
}
_AGINGS = 5
_BURST_SECONDS = 120  # The agent's token bucket starts with this many seconds' worth of the budget.
_BURST_SPENT = 0.98
_WATCH_SECONDS = 180


def tables() -> dict[str, str]:
    budget = scalars.fraction(settings.Limits().max_aging_cpu)
    with Guest(memory_mib=5120, ports=[guest_run.METRICS_PORT]) as guest, guest_run.Sandbox(guest) as sandbox:
        names = dict(zip(_WORKLOADS, "abcd", strict=True))
        sandbox.spawn_pages(**{names[kind]: f"--mib 1024 --pass-seconds 2 {_WORKLOADS[kind]}" for kind in _WORKLOADS})
        with progress.step("aging 1 GiB at a time"):
            costs = {
                kind: [_age(guest, f"/{sandbox.name}/{names[kind]}") for _ in range(_AGINGS + 1)] for kind in _WORKLOADS
            }
        rows = [(kind, spread.text(1000)) for kind in _WORKLOADS if (spread := Spread.of(costs[kind][1:]))]
        with progress.step("aging 4 GiB as often as a cold age of 2s asks"):
            policy = policies.quick("aging", {"mode": "Observe", "tuning": {"coldAge": "2s"}})
            sandbox.run_agent(policy, *names.values())
            waiting.until("the agent has started", lambda: sandbox.metrics("a"))
            started = time.monotonic()
            waiting.until(
                "the agent has spent its burst",
                lambda: _aging_seconds(guest) / (time.monotonic() - started + _BURST_SECONDS),
                lambda share: share >= _BURST_SPENT * budget,
                600,
            )
            before = _aging_seconds(guest)
            time.sleep(_WATCH_SECONDS)
            spent = (_aging_seconds(guest) - before) / _WATCH_SECONDS
    wanted = sum(sorted(seconds)[len(seconds) // 2] for seconds in costs.values()) / 2
    shares = (wanted, budget, spent)
    return {
        "aging": table(["1 GiB of anonymous memory", "CPU for one aging, ms"], rows),
        "aging budget": table(["it would take", "the budget", "it took"], [[f"{share:.1%}" for share in shares]]),
    }


def _age(guest: Guest, cgroup: str) -> float:
    time.sleep(4)  # The workload passes over its memory in this time.
    lines = guest.read("/sys/kernel/debug/lru_gen").split(f" {cgroup}\n")
    memcg, sequence = lines[0].split()[-1], lines[1].partition("memcg")[0].split()[-4]
    timed = guest.run(f"TIMEFORMAT=%3S; time echo + {memcg} 0 {sequence} 1 1 >/sys/kernel/debug/lru_gen")
    return float(timed.stderr)


def _aging_seconds(guest: Guest) -> float:
    exposition = guest_run.scrape(guest.port(guest_run.METRICS_PORT))
    return float(exposition.partition("\nmemoffload_node_aging_cpu_seconds_total ")[2].split()[0])
