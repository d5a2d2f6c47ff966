"""Compares the kernel's tiering and memoffload under skewed, shifting access, with 25% in DRAM."""

import itertools
import math
import signal
import statistics
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from bench.harness import fixtures
from bench.harness.summary import OURS
from bench.harness.variation import Spread
from e2e.lab import progress
from e2e.lab.guest import Guest
from e2e.lab.shell import RemoteProcess
from e2e.support import guest_run, policies, waiting
from tools.generate import table

_DATA_MIB = 128
_SETTLING_SECONDS, _PHASE_SECONDS, _PHASES = 90, 120, 2
_FAR_SLOWDOWN = 4  # The latency of far memory against DRAM's, as the guest's firmware states it.
_KERNEL = "kernel tiering"
_PLACEMENTS = _KERNEL, OURS
_DEMOTION = "/sys/kernel/mm/numa/demotion_enabled"
_OFF = {"state:NoLocality", "state:BackingOff"}
_SOCKET = "/tmp/memcached"
_CLIENT = f"python -m bench.programs.popular_memcached {_SOCKET} --rate 3000"
_WORKLOADS = {  # Each has its command, and the target for the share of the oracle's accesses.
    "known popularity": ("python -m e2e.workloads.popular --group 64", 0.9),
    "Memcached, by key range": (f"{_CLIENT} --group 220", 0.9),
    "Memcached, by key": (f"{_CLIENT} --group 1", 0.6),
}
_POLICY = {
    "tiers": ["FarMemory"],
    "farMemory": {"dramBudget": f"{_DATA_MIB // 4}Mi"},
    "slo": {"farAccess": "100%", "memoryPressure": "100%", "ioPressure": "100%"},
    "minResident": "0",
    "maxOffload": "100%",
    "tuning": {},
}


class PlacementOutcome(NamedTuple):
    served: float
    oracle: float
    in_dram: float
    migrated: float
    switched_off: float | None


Runs = dict[tuple[str, str], list[PlacementOutcome]]


def tables(runs: int) -> dict[str, str]:
    found: Runs = {}
    # One guest runs at a time, because the kernel's tiering and ours both do less when they are short of CPU.
    for seed, (name, (command, _)), placement in itertools.product(range(runs), _WORKLOADS.items(), _PLACEMENTS):
        with progress.step(f"{name}, {placement}, run {seed + 1}"):
            outcome = _run(f"{command} --seed {seed}", placement)
        progress.say(f"{placement}: {outcome}")
        found.setdefault((name, placement), []).append(outcome)
    headings = "workload", "placement", "from DRAM, %", "of the oracle's, %", "data in DRAM, %", "pages migrated"
    rows = (
        [
            *key,
            _text(each, lambda one: one.served),
            _text(each, lambda one: one.served / one.oracle),
            _text(each, lambda one: one.in_dram),
            _text(each, lambda one: one.migrated, 1),
            _text(each, lambda one: one.served + (1 - one.served) * _FAR_SLOWDOWN, 1, 2),
        ]
        for key, each in found.items()
    )
    return {"far": table((*headings, "modelled latency"), rows), "far-targets": _targets(found)}


def _text(
    outcomes: Sequence[PlacementOutcome], pick: Callable[[PlacementOutcome], float], scale: int = 100, digits: int = 0
) -> str:
    spread = Spread.of(map(pick, outcomes))
    return spread.text(scale, digits) if spread else ""


def _targets(found: Runs) -> str:
    rows = []
    for name, (_, least) in _WORKLOADS.items():
        ours, theirs = (
            PlacementOutcome(*(_median(column) for column in zip(*found[name, each], strict=True)))
            for each in (OURS, _KERNEL)
        )
        of_oracle, moved, off = (
            ours.served / ours.oracle,
            ours.migrated / max(theirs.migrated, 1),
            ours.switched_off or 0,
        )
        rows += [
            (name, f"{least:.0%} of the oracle's accesses from DRAM", f"{of_oracle:.0%}", of_oracle >= least),
            (
                name,
                "No fewer than the kernel's",
                f"{ours.served:.0%} to {theirs.served:.0%}",
                ours.served >= theirs.served,
            ),
            (name, "Half of the kernel's migrations", f"{moved:.0%}", moved <= 0.5),
            (
                name,
                "Off within a minute of uniform access",
                f"{off:.0f} s".replace("inf", f"over {_PHASE_SECONDS}"),
                off <= 60,
            ),
        ]
    return table(("workload", "target", "measured", "met"), ([*row, "yes" if met else "**no**"] for *row, met in rows))


def _median(values: Sequence[float | None]) -> float:
    return statistics.median(each or 0 for each in values)


def _run(command: str, placement: str) -> PlacementOutcome:
    options = ["transparent_hugepage=never", "numa_balancing=disable"]
    ports, packages = [guest_run.METRICS_PORT], fixtures.PACKAGES
    with (
        Guest(memory_mib=512, far_mib=1024, swap_mib=0, cmdline=options, ports=ports, packages=packages) as guest,
        guest_run.Sandbox(guest) as sandbox,
    ):
        load = _start(sandbox, command, placement)
        time.sleep(_SETTLING_SECONDS)
        known, migrated = len(guest_run.tallies(load.output())), _migrated(guest)
        for _ in range(_PHASES):
            load.signal(signal.SIGUSR2)
            time.sleep(_PHASE_SECONDS)
        tallies, migrated = guest_run.tallies(load.output())[known:], _migrated(guest) - migrated
        accesses, served, oracle, in_dram = (
            sum(each[key] for each in tallies) for key in ("accesses", "dram", "oracle", "held")
        )
        off = _seconds_until_off(sandbox, load) if placement == OURS else None
        return PlacementOutcome(served / accesses, oracle / accesses, in_dram / len(tallies), migrated, off)


def _start(sandbox: guest_run.Sandbox, command: str, placement: str) -> RemoteProcess:
    """Every placement starts with three quarters of the data demoted. Only the kernel's needs DRAM to stay full."""
    guest, serves = sandbox.guest, _SOCKET in command
    for setting in ("compaction_proactiveness", "watermark_boost_factor"):
        guest.write(f"/proc/sys/vm/{setting}", "0")
    if serves:
        sandbox.spawn("app", f"memcached -u root -s {_SOCKET} -m {2 * _DATA_MIB} -t 1 -o no_lru_crawler")
        guest.run(f"until [ -S {_SOCKET} ]; do sleep 0.2; done")
    load = sandbox.spawn("client" if serves else "app", f"{command} --mib {_DATA_MIB}")
    waiting.until("the data is loaded", load.output, lambda output: "ready" in output)
    guest.write(_DEMOTION, "true")
    filler = sandbox.spawn("filler", f"python -m bench.programs.fill_dram {sandbox.root}/app {_DATA_MIB // 4}")
    waiting.until("DRAM is full", filler.output)
    if placement == _KERNEL:
        guest.write("/proc/sys/kernel/numa_balancing", "2")
    else:
        guest.write(_DEMOTION, "false")
        sandbox.remove("filler")
        sandbox.run_agent(policies.quick("far", _POLICY), "app")
    return load


def _migrated(guest: Guest) -> int:
    return int(guest.read("/proc/vmstat").partition("pgmigrate_success ")[2].split()[0])


def _seconds_until_off(sandbox: guest_run.Sandbox, load: RemoteProcess) -> float:
    load.signal(signal.SIGUSR1)
    started = time.monotonic()
    try:
        waiting.until("it is off", lambda: sandbox.metrics("app").keys() & _OFF, timeout=_PHASE_SECONDS)
    except TimeoutError:
        return math.inf
    return time.monotonic() - started
