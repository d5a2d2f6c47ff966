"""Measures how soon the agent reclaims when the node is short of memory, and how well it keeps to the write budget."""

import signal
import time

from bench.harness.variation import Spread
from e2e.lab import progress
from e2e.lab.guest import Guest
from e2e.support import evidence, guest_run, policies, waiting
from memoffload.api import scalars, settings
from tools.generate import table

_BEST_EFFORT = {"class": "BestEffort", "tiers": ["Swap"]}
_SHORTAGES = 5
_MAX_SECONDS = 2
_BUDGET_SECONDS = 180
_TOLERANCE = 0.05


def tables() -> dict[str, str]:
    with Guest(memory_mib=2048, ports=[guest_run.METRICS_PORT]) as guest:
        with progress.step("running short"):
            delays = Spread.of(_delays(guest))
        with progress.step("writing at the budget"):
            share = _share_of_budget(guest)
    rows = [
        (
            "The first page leaves within 2 s of a shortage",
            f"{delays.text(1, 2) if delays else ''} s",
            delays is not None and delays.most < _MAX_SECONDS,
        ),
        ("Writes are within 5% of the budget", f"{share:.1%} of it", abs(share - 1) <= _TOLERANCE),
    ]
    return {
        "reflexes": table(["target", "measured", "met"], ([*row, "yes" if met else "**no**"] for *row, met in rows))
    }


def _delays(guest: Guest) -> list[float]:
    """The seconds from available memory falling under the floor to the first page leaving, by the guest's clock."""
    memory = int(guest.read("/proc/meminfo").split()[1]) // 1024
    with guest_run.Sandbox(guest) as sandbox:
        sandbox.spawn_pages(job="--mib 900 --hot 1 --pass-seconds 4")
        levels = " ".join([str(memory * 3 // 10 - 1)] * _SHORTAGES)
        hog = sandbox.spawn("hog", f"python -S {guest_run.HOG} {levels}")
        policy = policies.quick("reflexes", _BEST_EFFORT | {"tuning": {"warmup": "1h"}})
        sandbox.run_agent(policy, "--min-available 30% job")
        waiting.until("the agent has two samples", lambda: "pressure_ratio:io" in sandbox.metrics("job"))
        delays = []
        for number in range(_SHORTAGES):
            waiting.until("the node is not short of memory", sandbox.node_metrics, lambda seen: not seen["short"])
            file = f"{sandbox.root}/job/memory.swap.current"
            watcher = guest.spawn(
                f"read -r was <{file}; exec 3<> <(:); echo watching; "
                f"while read -r now <{file}; ((now <= was)); do read -r -t 0.02 -u 3; done; echo $EPOCHREALTIME"
            )
            waiting.until("the watcher has started", watcher.output)
            hog.signal(signal.SIGUSR1)
            watcher.wait(120)
            delays.append(
                float(watcher.output().split()[-1]) - float(hog.output().splitlines()[number + 1].split()[-1])
            )
            waiting.until("the agent reports the shortage", sandbox.node_metrics, lambda seen: seen["short"])
        return delays


def _share_of_budget(guest: Guest) -> float:
    """The disk's write rate as a share of the default budget, while there is more to offload than the budget allows."""
    with guest_run.Sandbox(guest) as sandbox:
        sandbox.spawn_pages(one="--mib 256 --hot 5", two="--mib 256 --hot 5")
        before = evidence.written_to_swap(guest.read)
        sandbox.run_agent(policies.quick("reflexes", _BEST_EFFORT), "--disk-write-burst 16Mi one two")
        waiting.until("the burst is spent", lambda: evidence.written_to_swap(guest.read) - before > 32 * evidence.MIB)
        started, before = time.monotonic(), evidence.written_to_swap(guest.read)
        time.sleep(_BUDGET_SECONDS)
        rate = (evidence.written_to_swap(guest.read) - before) / (time.monotonic() - started)
    return rate / scalars.byte_count(settings.Limits().disk_write_rate)
