"""Times the offloading of a container of gigabytes, and compares the agent's CPU with one write to memory.reclaim."""

import time

from bench.harness.variation import Spread
from e2e.lab import progress
from e2e.lab.guest import Guest
from e2e.support import evidence, guest_run, policies, waiting
from e2e.support.evidence import MIB
from tools.generate import table

_SIZE_MIB, _HOT_PERCENT = 4096, 40
_COLD = _SIZE_MIB * MIB * (100 - _HOT_PERCENT) // 100
_WORKLOAD = f"python -S {guest_run.PAGES} --mib {_SIZE_MIB} --hot {_HOT_PERCENT} --pass-seconds 20"
_PAGES = {"small": "", "huge": "--huge"}
_DONE = 0.9
_PATIENCE = 1500  # Seconds.
_MOST_MINUTES, _MOST_CPU_RATIO = 6, 1.3


def tables(runs: int) -> dict[str, str]:
    rows = []
    for pages, options in _PAGES.items():
        minutes, ratios = (Spread.of(each) for each in zip(*(_run(options) for _ in range(runs)), strict=True))
        assert minutes
        assert ratios
        verdicts = (
            (f"{_DONE:.0%} of the cold memory in {_MOST_MINUTES} minutes", minutes, _MOST_MINUTES, "minutes"),
            (f"{_MOST_CPU_RATIO} times the CPU of one large write, for each MiB", ratios, _MOST_CPU_RATIO, "times"),
        )
        rows += [
            (pages, target, f"{spread.text(1, 2)} {unit}", "yes" if spread.median <= most else "**no**")
            for target, spread, most, unit in verdicts
        ]
    return {"large": table(("pages", "target", "measured", "met"), rows)}


def _run(options: str) -> tuple[float, float]:
    with Guest(memory_mib=_SIZE_MIB + 2048, swap_mib=_SIZE_MIB, ports=[guest_run.METRICS_PORT]) as guest:
        seconds, ours = _with_the_agent(guest, options)
        one_write = _with_one_write(guest)
    progress.say(f"{seconds:.0f} s; {1000 * ours:.1f} ms of CPU for each MiB, and {1000 * one_write:.1f} in one write")
    return seconds / 60, ours / one_write


def _with_the_agent(guest: Guest, options: str) -> tuple[float, float]:
    """The seconds until it is done, and all of the agent's CPU in that time for each MiB, its agings included."""
    with guest_run.Sandbox(guest) as sandbox:
        _fill(sandbox, options)
        agent = sandbox.run_agent(policies.manifest("large", {"mode": "Enforce"}), "app", process_access=True)
        sandbox.in_state("app", "WarmingUp")
        started, cpu = time.monotonic(), _cpu_seconds(guest, agent.pid)
        seen = _until_done(sandbox)
        return seen.time - started, (_cpu_seconds(guest, agent.pid) - cpu) / (seen.offloaded / MIB)


def _with_one_write(guest: Guest) -> float:
    """The CPU for each MiB, which is the least that the kernel's work can cost.

    The pages are small, since zswap refuses huge ones. Hot pages that it takes count too, although they come back.
    """
    with guest_run.Sandbox(guest) as sandbox:
        _fill(sandbox)
        sandbox.set("app", "memory.swap.max", "max")
        write = f"echo {int(_DONE * _COLD)} >{sandbox.root}/app/memory.reclaim"
        timed = guest.run(f"TIMEFORMAT='%U %S'; {{ time {write}; }} 2>&1", timeout=_PATIENCE).stdout
        return sum(map(float, timed.split())) / (sandbox.look("app").stat("zswpout") * evidence.PAGE / MIB)


def _fill(sandbox: guest_run.Sandbox, options: str = "") -> None:
    waiting.until("the container has filled", sandbox.spawn("app", f"{_WORKLOAD} {options}").output, timeout=_PATIENCE)


def _until_done(sandbox: guest_run.Sandbox) -> evidence.Evidence:
    def look() -> evidence.Evidence:
        time.sleep(3)  # Each look costs the guest CPU.
        return sandbox.look("app")

    return waiting.until("it is offloaded", look, lambda seen: seen.offloaded >= _DONE * _COLD, _PATIENCE)


def _cpu_seconds(guest: Guest, pid: int) -> float:
    return sum(map(int, guest.read(f"/proc/{pid}/stat").split()[13:15])) / 100
