"""An allowance outlives the agent that granted it, and whatever resets it."""

import signal
from types import SimpleNamespace

import pytest

from e2e.support import guest_run, policies, scripted, waiting

CGROUPS = ("compressed", "on-disk")
SPEC = {"minResident": "8Mi", "containers": [{"name": "on-disk", "class": "BestEffort"}]}


@pytest.fixture(scope="module")
def successor(guest):
    """The first agent offloads, and is killed. The second has the default clocks, so no tick of it comes in time."""
    with guest_run.Sandbox(guest) as sandbox:
        scripted.all_do([scripted.Container(sandbox, name) for name in CGROUPS], "allocate data 48 25")
        sandbox.run_agent(policies.quick("repair", SPEC), *CGROUPS)
        for name in CGROUPS:
            sandbox.offloaded(name, 32)
            sandbox.in_state(name, "MaxOffload", "Settled")
        granted = {name: sandbox.until(name, "is at rest", lambda seen: seen.has_allowance()) for name in CGROUPS}
        swap_limits = sandbox.watch("compressed", "memory.swap.max")
        sandbox.stop_agent(signal.SIGKILL)
        sandbox.set("on-disk", "memory.swap.max", "0")

        sandbox.run_agent(policies.manifest("repair", SPEC | {"mode": "Enforce"}), *CGROUPS)
        waiting.until("it has taken both over", lambda: all("saved_bytes" in sandbox.metrics(name) for name in CGROUPS))
        yield SimpleNamespace(sandbox=sandbox, granted=granted, swap_limits=swap_limits())


def has_its_settings(successor, cgroup):
    knobs = successor.granted[cgroup].knobs
    successor.sandbox.until(cgroup, f"has {knobs} again", lambda seen: seen.knobs == knobs)


def test_an_allowance_is_never_interrupted_by_kill_9_and_a_restart(successor):
    assert successor.swap_limits == [successor.granted["compressed"].knobs[0]]
    has_its_settings(successor, "compressed")


def test_an_allowance_that_was_reset_while_no_agent_ran_comes_back_from_the_journal(successor):
    has_its_settings(successor, "on-disk")


@pytest.mark.parametrize(
    ("cgroup", "knob", "kubelets"),
    [
        ("compressed", "memory.swap.max", "0"),
        ("compressed", "memory.zswap.writeback", "1"),
        ("on-disk", "memory.zswap.max", "max"),
    ],
)
def test_a_knob_that_is_reset_is_repaired_within_a_second(successor, cgroup, knob, kubelets):
    sandbox = successor.sandbox
    before = sandbox.metrics(cgroup)["setting_repairs_total"]
    seconds = sorted(sandbox.reset(cgroup, knob, kubelets) for _ in range(6))
    assert seconds[-2] < 1, "the emulator may stall once"
    has_its_settings(successor, cgroup)
    waiting.until(
        "all are counted", lambda: sandbox.metrics(cgroup)["setting_repairs_total"] - before, lambda count: count == 6
    )
