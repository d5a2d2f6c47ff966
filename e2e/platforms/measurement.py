"""One guest of a profile, at the default clocks: one container under Enforce and one under Observe."""

import itertools
import signal
import time
from typing import NamedTuple

from e2e.lab import profiles, progress
from e2e.lab.guest import Guest
from e2e.support import evidence, guest_run, policies
from e2e.support.evidence import MIB, Evidence

MINUTES = 12  # For Enforce, and for Observe after its hot set has moved.
_MINUTES_BEFORE_THE_MOVE = 6
_SIZE_MIB, _HOT_PERCENT = 256, 40
_WORKLOAD = f"--mib {_SIZE_MIB} --hot {_HOT_PERCENT} --pass-seconds 2"
HOT = _SIZE_MIB * MIB * _HOT_PERCENT // 100
COLD = _SIZE_MIB * MIB - HOT


class Case(NamedTuple):
    profile: str
    enforce_with_access: bool = False

    @property
    def label(self) -> str:
        return f"`{self.profile}`{', with `processAccess`' * self.enforce_with_access}"


def cases(profile: str) -> list[Case]:
    """Without page ages, Enforce probes blindly, or with the rights goes by accessed bits."""
    return [Case(profile)] + [Case(profile, enforce_with_access=True)] * (not profiles.named(profile).has_page_ages)


class Observed(NamedTuple):
    """As shares of the truth. None is no figure."""

    cold: float | None
    saveable: float | None


class Figures(NamedTuple):
    offloaded: float  # As a share of the cold memory.
    promotions: float  # The mean share of the hot memory that refaulted in a minute.
    worst_minute: float
    pressure: float  # The mean share of time that it stalled on memory.
    written: int
    reported_saving: float  # As a share of the node's gain.
    before_the_move: Observed
    after_the_move: Observed


def run(case: Case) -> Figures:
    name, profile = case.label, profiles.named(case.profile)
    ports = [guest_run.METRICS_PORT, guest_run.SECOND_METRICS_PORT]
    with (
        Guest(profile=profile, memory_mib=2048, ports=ports) as guest,
        guest_run.Sandbox(guest) as enforced,
        guest_run.Sandbox(guest, port=ports[1]) as observed,
    ):
        enforced.spawn_pages(app=_WORKLOAD)
        mover = observed.spawn_pages(app=_WORKLOAD)["app"]
        observed.run_agent(policies.manifest("observed", {}), "app", process_access=not profile.has_page_ages)
        observed.in_state("app", "Observing")  # Both agents age the same cgroup when they start, so they take turns.
        pool_before = evidence.compressed_ram(guest.read_many)
        enforced.run_agent(
            policies.manifest("enforced", {"mode": "Enforce"}), "app", process_access=case.enforce_with_access
        )
        enforced.in_state("app", "WarmingUp")
        started, history = time.monotonic(), [enforced.look("app")]

        series = {}
        for minute in range(1, _MINUTES_BEFORE_THE_MOVE + MINUTES + 1):
            time.sleep(max(0, started + 60 * minute - time.monotonic()))
            series[minute], seen = observed.metrics("app"), enforced.look("app")
            history.append(seen)
            cold = series[minute].get("cold_bytes", 0) / MIB
            progress.say(f"{name}, minute {minute}: {seen}; Observe calls {cold:.0f}Mi cold")
            if minute == _MINUTES_BEFORE_THE_MOVE:
                mover.signal(signal.SIGUSR2)
        assert observed.look("app").stat("pgsteal") == 0, "Observe must page nothing out"

        reported, last = enforced.metrics("app").get("saved_bytes", 0), enforced.look("app")
        gain = last.offloaded - (evidence.compressed_ram(guest.read_many) - pool_before)
        for sandbox in enforced, observed:
            sandbox.stop_agent()
    truly_saveable = COLD * gain / max(1, last.offloaded)  # Both containers hold the same data.
    before, after = (_compared(series[minute], truly_saveable) for minute in (_MINUTES_BEFORE_THE_MOVE, max(series)))
    figures = Figures(*_enforced(history[: MINUTES + 1]), last.written, reported / max(1, gain), before, after)
    progress.say(f"{name}: {figures}")
    return figures


def _enforced(minutes: list[Evidence]) -> tuple[float, float, float, float]:
    promotions = [(after.promoted - before.promoted) / HOT for before, after in itertools.pairwise(minutes)]
    first, last = minutes[0], minutes[-1]
    pressure = (last.stall_seconds - first.stall_seconds) / (last.time - first.time)
    return last.offloaded / COLD, sum(promotions) / len(promotions), max(promotions), pressure


def _compared(series: dict[str, float], truly_saveable: float) -> Observed:
    truths = {"cold_bytes": COLD, "saveable_bytes": max(1, truly_saveable)}
    return Observed(*(series[key] / truth if key in series else None for key, truth in truths.items()))
