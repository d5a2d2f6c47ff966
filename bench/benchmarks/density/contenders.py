"""Fills the node with a fleet in one of three ways, and then restarts the pods and wakes a quarter of them."""

import json
import statistics
import time
from collections.abc import Callable, Mapping

from bench.benchmarks.density import fleets
from bench.harness import running_fleet
from bench.harness.running_fleet import RunningFleet
from e2e.lab import node, progress
from e2e.lab.errors import LabError
from e2e.support import policies, sample_shop
from memoffload.api import scalars, schema

# A quarter is reserved for the system, as GKE does on a node this small.
_NODE = node.Configuration(memory_mib=3072, swap_mib=8192, far_mib=0, reserved_mib=768)
_HISTORY = "5m"
_FIRST_REQUEST = 32 << 20  # One replica of every service fits with it, and each is advised another.
# All are seconds.
_START, _SLO_WINDOW, _RESTART, _BURST = 900, 120, 3600, 600
_FIRST_CUT, _NEXT_CUT = 1500, 600  # How long a Pending pod waits for a lower request, before the node counts as full.
_LAST_CUT = 120  # It waits only this long once every pod has been cut.


class Outcome(schema.Model):
    pods: int
    stopped_by: str
    requests: dict[str, int]  # The mean for each service.
    restart_seconds: float | None  # None if it did not complete.
    burst_answered: bool
    lost: int  # Pods that were killed or evicted.
    stall_seconds: float  # Of all pods, through the restart and the burst.
    measured_seconds: float  # How long those two took, with the waits after them.


def right_sized_requests(fleet: fleets.Fleet) -> dict[str, int]:
    """What `recommend` advises for one replica of each service under `Observe`, where nothing is offloaded."""
    first = dict.fromkeys(fleet.load.services, _FIRST_REQUEST)
    with running_fleet.in_new_cluster(_NODE, fleet.load, first) as (shop, running):
        shop.install_chart()
        running.scale(len(fleet.load.services))
        shop.kube.apply(policies.manifest("all", {"tuning": {"coldAge": "20s"}}))

        def advised() -> dict[str, int]:
            arguments = ("recommend", "-n", sample_shop.NAMESPACE, f"--min-history={_HISTORY}", "-o", "json")
            found = json.loads(shop.kube.memoffload(*arguments))["items"]
            return {
                each["container"]: scalars.byte_count(each["recommended"]) for each in found if "recommended" in each
            }

        if not running.until(lambda: len(advised()) == len(fleet.load.services), 2 * _START):
            raise LabError("Not every service got advice.", shop.kube.memoffload("recommend", "-A"))
        return advised()


def without_swap(fleet: fleets.Fleet, requests: Mapping[str, int]) -> Outcome:
    with running_fleet.in_new_cluster(_NODE, fleet.load, requests) as (shop, running):
        return _disturb(shop, running, _fill(fleet, running, resizing=False))


def with_memoffload(fleet: fleets.Fleet, requests: Mapping[str, int]) -> Outcome:
    with running_fleet.in_new_cluster(_NODE, fleet.load, requests) as (shop, running):
        shop.install_chart("--set=rightSizing.enabled=true,agent.processAccess=true", *fleet.chart_values)
        spec = {"mode": "Enforce", "rightSizing": {"mode": "InPlace", "minHistory": _HISTORY}, **fleet.policy}
        shop.kube.apply(policies.manifest("all", spec))
        stopped_by = _fill(fleet, running, resizing=True)
        return _disturb(shop, running, stopped_by, lambda: running.all_are_cut)


def with_limited_swap(fleet: fleets.Fleet, ours: Outcome) -> Outcome:
    """It gets memoffload's requests, and as many pods, whatever that does to the SLO."""
    # At its default threshold, kubelet evicts pods just before the kernel would begin to swap them.
    with_swap = _NODE._replace(swap_behavior="LimitedSwap", evicts=False)
    with running_fleet.in_new_cluster(with_swap, fleet.load, ours.requests) as (shop, running):
        while running.replicas < ours.pods and not running.unscheduled:
            running.scale(min(ours.pods, running.replicas + len(fleet.load.services)))
            running.until(lambda: running.has_started, _START)
        why = "a Pending pod" if running.unscheduled else "memoffload's number"
        _back_to(running, running.replicas - running.unscheduled, why)
        running.wait(_SLO_WINDOW)
        return _disturb(shop, running, why)


def _fill(fleet: fleets.Fleet, running: RunningFleet, *, resizing: bool) -> str:
    """Leaves the most replicas that ran inside the SLO, and returns what stopped the next one."""
    inside_slo, patience = 0, _FIRST_CUT
    while True:
        while not running.unscheduled:
            running.scale(running.replicas + 1)
            if not running.until(lambda: running.has_started, _START):
                return _back_to(running, running.replicas - 1, "a pod that did not start")
        count, stall, started = running.replicas - 1, running.stall, time.monotonic()
        running.wait(_SLO_WINDOW)
        pressure = (running.stall - stall) / count / (time.monotonic() - started)
        progress.say(f"{count} pods, with a memory pressure of {pressure:.3%}, request {running.requests()}")
        if inside_slo and (pressure > fleet.pressure_slo or running.lost):
            return _back_to(running, inside_slo, "the SLO")
        inside_slo = count
        if not (resizing and _room_is_made(running, patience)):
            return _back_to(running, count, "a Pending pod")
        patience = _NEXT_CUT


def _room_is_made(running: RunningFleet, patience: float) -> bool:
    running.until(lambda: not running.unscheduled or running.all_are_cut, patience)
    return running.until(lambda: not running.unscheduled, _LAST_CUT)


def _back_to(running: RunningFleet, replicas: int, why: str) -> str:
    running.scale(replicas)
    running.until(lambda: running.has_started, _START)
    return why


def _disturb(
    shop: sample_shop.Shop, running: RunningFleet, stopped_by: str, has_settled: Callable[[], bool] = lambda: True
) -> Outcome:
    old, stall, started = set(running.pods), running.stall, time.monotonic()
    pods, requests = (
        len(running.ready),
        {name: int(statistics.mean(each)) >> 20 << 20 for name, each in running.requests().items()},
    )
    with progress.step(f"restarting {pods} pods, which request {requests}"):
        shop.kube.kubectl("rollout", "restart", "deployment")
        complete = running.until(lambda: len(running.ready) >= pods and not old & running.pods.keys(), _RESTART)
    seconds = time.monotonic() - started
    running.until(has_settled, _NEXT_CUT)  # The burst is to meet pods whose memory is out again.
    with progress.step("waking a quarter of them"):
        answered = running.wake(sorted(running.ready)[::4], _BURST)
    running.wait(_SLO_WINDOW)
    return Outcome(
        pods=pods,
        stopped_by=stopped_by,
        requests=requests,
        restart_seconds=seconds if complete else None,
        burst_answered=answered,
        lost=len(running.lost),
        stall_seconds=running.stall - stall,
        measured_seconds=time.monotonic() - started,
    )
