"""The controllers that are compared. Each manages its own copies of the workloads, in a cgroup named after it."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from bench.harness import fixtures, workloads
from e2e.lab.guest import Guest
from e2e.lab.shell import RemoteProcess
from memoffload.api import policy, schema

ROOT = "/sys/fs/cgroup"
MAIN, DAMON, CLASSIC = "6.12", "6.12-damon", "6.1"
_EVERY_WORKLOAD = tuple(each.name for each in workloads.ALL)
_WITHOUT_RIGHTS = "setpriv --bounding-set=-all --inh-caps=-all"
_DAMON = "/sys/module/damon_reclaim/parameters"
Launcher = Callable[["ControllerUnderTest", Guest], RemoteProcess | None]


@dataclass(frozen=True)
class ControllerUnderTest:
    name: str
    start: Launcher
    workloads: tuple[str, ...] = _EVERY_WORKLOAD
    guest: str = MAIN
    port: int = 0  # The port of memoffload's metrics. Other controllers have 0.
    family: str = ""  # The settings of one program share a family, and are drawn as one curve.

    @property
    def is_peer(self) -> bool:
        return bool(self.family) and not self.port

    def spawn(self, guest: Guest, command: str) -> RemoteProcess:
        return guest.spawn(command, cgroup=f"controllers/{self.name}")

    def cpu_seconds(self, guest: Guest) -> float:
        if self.guest == DAMON:
            ticks = guest.read(f"/proc/{guest.read(f'{_DAMON}/kdamond_pid').strip()}/stat").split()[13:15]
            return sum(map(int, ticks)) / 100
        found = guest.read_many([f"{ROOT}/controllers/{self.name}/cpu.stat"])
        return sum(int(text.split()[1]) for text in found.values()) / 1e6


def damon_totals(guest: Guest) -> dict[str, int]:
    """Reads DAMON_RECLAIM's counters, which show that it ran even if it saved nothing."""
    names = ("bytes_reclaim_tried_regions", "bytes_reclaimed_regions", "nr_quota_exceeds")
    return {name: int(guest.read(f"{_DAMON}/{name}")) for name in names}


def _memoffload(options: str = "", *, process_access: bool = True, **spec: Any) -> Launcher:
    def start(controller: ControllerUnderTest, guest: Guest) -> RemoteProcess:
        policy_file = guest.share / f"{controller.name}.json"
        header = {"apiVersion": schema.API_VERSION, "kind": "MemoryOffloadPolicy", "metadata": {"name": "bench"}}
        policy_file.write_text(json.dumps(header | {"spec": {"selector": {}, "mode": "Enforce", **spec}}))
        return controller.spawn(
            guest,
            f"{'' if process_access else _WITHOUT_RIGHTS} memoffload -v run -f {policy_file} "
            f"--state-dir /run/{controller.name} --record {guest.share}/traces/{controller.name} "
            f"--cgroup-root {ROOT}/{controller.name} "
            f"--listen :{controller.port} {options} {' '.join(controller.workloads)}",
        )

    return start


def _senpai(tick: int) -> Launcher:
    def start(controller: ControllerUnderTest, guest: Guest) -> RemoteProcess:
        arguments = {"cgroup": f"{controller.name}/*", "immediate_backoff": "true", "limit_min_bytes": "0"}
        ruleset = {
            "name": "senpai",
            "detectors": [["always", {"name": "continue", "args": {}}]],
            "actions": [{"name": "senpai", "args": arguments}],
        }
        configuration = guest.share / f"{controller.name}.json"
        configuration.write_text(json.dumps({"rulesets": [ruleset]}))
        guest.run(f"mkdir /run/{controller.name}")
        return controller.spawn(guest, f"oomd -C {configuration} -i {tick} -D /run/{controller.name}")

    return start


def _tmo(ratio: float, period: int) -> Launcher:
    def start(controller: ControllerUnderTest, guest: Guest) -> RemoteProcess:
        options = f"--ratio {ratio} --period {period} {ROOT}/{controller.name}/*/"
        return controller.spawn(guest, f"python -S {fixtures.PROGRAMS}/tmo.py {options}")

    return start


def _damon_reclaim(_: ControllerUnderTest, guest: Guest) -> None:
    # By default DAMON_RECLAIM sleeps until free memory is under 40%, and takes regions that are idle for two minutes,
    # which it never finds here. This min_age and quota are those of the example in the kernel's manual.
    settings = {"wmarks_high": 1000, "wmarks_mid": 999, "wmarks_low": 0, "min_age": 30_000_000, "quota_sz": 1 << 30}
    for name, value in (settings | {"enabled": "Y"}).items():
        guest.write(f"{_DAMON}/{name}", str(value))


_BOTH_TIERS = ["Zswap", "Swap"]
NONE = ControllerUnderTest("none", lambda *_: None)
DEFAULT = ControllerUnderTest("memoffload", _memoffload(), port=9464, family="memoffload")
WITHOUT_RIGHTS = ControllerUnderTest(
    "memoffload-no-rights", _memoffload(process_access=False), port=9465, family="memoffload, no rights"
)
COMPARED = (
    ControllerUnderTest(
        "memoffload-strict", _memoffload(slo={"promotionRate": "0.05%"}), port=9466, family="memoffload"
    ),
    DEFAULT,
    ControllerUnderTest("memoffload-loose", _memoffload(slo={"promotionRate": "1%"}), port=9467, family="memoffload"),
    WITHOUT_RIGHTS,
    ControllerUnderTest("senpai-5s", _senpai(5), family="Senpai"),
    ControllerUnderTest("senpai-2s", _senpai(2), family="Senpai"),
    ControllerUnderTest("senpai-1s", _senpai(1), family="Senpai"),
    ControllerUnderTest("tmo", _tmo(0.0005, 6), family="TMO's formula"),
    ControllerUnderTest("katalyst", _tmo(0.01, 30), family="TMO's formula"),
    ControllerUnderTest("tmo-fast", _tmo(0.005, 6), family="TMO's formula"),
    ControllerUnderTest("damon", _damon_reclaim, guest=DAMON, family="DAMON_RECLAIM"),
)
OTHER_SET_UPS = (
    ControllerUnderTest("memoffload-disk", _memoffload(tiers=_BOTH_TIERS), ("incompressible",), port=9468),
    ControllerUnderTest("memoffload-observe", _memoffload(mode="Observe"), ("graded",), port=9469),
    ControllerUnderTest(
        "memoffload-no-debugfs", _memoffload("--lru-gen /nonexistent", process_access=False), ("steady",), port=9470
    ),
    # Linux 6.1 cannot keep zswap off the disk, so there the policy has to allow both.
    ControllerUnderTest(
        "memoffload-6.1",
        _memoffload(process_access=False, tiers=_BOTH_TIERS),
        ("steady", "mostly-hot", "periodic"),
        CLASSIC,
        port=9471,
    ),
)
ALL = (NONE, *COMPARED, *OTHER_SET_UPS)
# This controller is used only to measure the error of the autotuner's model.
CAUTIOUS_TUNING = policy.Tuning.model_validate({"coldAge": "8m", "percentile": 100, "warmup": "10m"})
CAUTIOUS = ControllerUnderTest("memoffload-cautious", _memoffload(tuning=CAUTIOUS_TUNING.to_json()), port=9472)
