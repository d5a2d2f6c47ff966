"""What the controller learns, on a real kernel. One `memoffload run` manages all the workloads at once.

A second one runs beside it at the default clocks, so that the minutes which it needs pass during the other tests.
"""

import signal
from types import SimpleNamespace

import pytest

from e2e.support import guest_run, policies, waiting
from e2e.support.evidence import MIB

pytestmark = pytest.mark.usefixtures("at_default_clocks")
DEFAULT_COLD_AGE = 120
PERIOD = 75
WORKLOADS = {
    "periodic": f"--mib 64 --hot 25 --periodic 25 --period-seconds {PERIOD}",
    "mixed-huge": "--mib 64 --hot 25 --huge",
    "noise": "--mib 64 --hot 25 --random 100",
    "observed": "--mib 64 --hot 50",
    "returning": "--mib 64",
    "wants-far": "--mib 32 --hot 5",
}
POLICY = policies.quick(
    "controller",
    {
        "minResident": "8Mi",
        "containers": [
            {"name": "noise", "tiers": ["Zswap", "Swap"]},
            {"name": "observed", "mode": "Observe", "tiers": ["Swap"]},
            {"name": "wants-far", "tiers": ["FarMemory", "Zswap"]},
        ],
    },
)
MANAGED = [*WORKLOADS, "program"]


@pytest.fixture(scope="module")
def run(guest):
    with guest_run.Sandbox(guest) as sandbox:
        # Its own copy of a program, which it keeps running, beside cache that nothing reads.
        sandbox.spawn(
            "program",
            "cp /bin/bash /scratch/bash; dd if=/dev/zero of=/scratch/idle bs=1M count=48; sync; "
            "exec /scratch/bash -c 'exec 3<> <(:); while :; do read -t 1 -u 3; done'",
        )
        workloads = sandbox.spawn_pages(**{name: f"{options} --pass-seconds 1" for name, options in WORKLOADS.items()})
        yield SimpleNamespace(sandbox=sandbox, workloads=workloads, agent=sandbox.run_agent(POLICY, *MANAGED))


@pytest.fixture(scope="module")
def at_default_clocks(guest):
    """Half of the memory is cold. A quarter is read every 40 s, which is cold only at the other tests' clocks."""
    with guest_run.Sandbox(guest, port=guest_run.SECOND_METRICS_PORT) as sandbox:
        sandbox.spawn_pages(app="--mib 128 --hot 25 --periodic 25 --period-seconds 40 --pass-seconds 2")
        # This prints how many seconds passed before the first page left. It starts no process while it waits.
        timer = guest.spawn(
            f'exec 3<> <(:); while read -r size <{sandbox.root}/app/memory.swap.current; [ "$size" = 0 ]; '
            "do read -t 1 -u 3; done; echo $SECONDS",
            cgroup=f"{sandbox.name}/timer",
        )
        sandbox.run_agent(policies.manifest("defaults", {"mode": "Enforce"}), "app")
        yield SimpleNamespace(sandbox=sandbox, timer=timer)


def series(run, cgroup, holds):
    return waiting.until(f"the metrics of {cgroup} are as expected", lambda: run.sandbox.metrics(cgroup), holds)


def test_observe_names_the_prize(run):
    series(run, "observed", lambda seen: 30 * MIB < seen.get("saveable_bytes", 0) < 40 * MIB)
    assert run.sandbox.look("observed").stat("pgscan") == 0


def test_huge_pages_that_mix_hot_and_cold_are_reported_and_not_thrashed(run):
    assert series(run, "mixed-huge", lambda seen: "state:HugePages" in seen)["huge_page_bytes"] > 56 * MIB
    assert run.sandbox.look("mixed-huge").promoted < MIB


def test_memory_that_does_not_compress_goes_to_disk_if_the_policy_allows(run):
    waiting.until(
        "it is on disk", lambda: run.sandbox.look("noise"), lambda seen: min(seen.saved, seen.written) > 36 * MIB
    )


def test_idle_cache_is_dropped_and_the_running_program_stays(run):
    seen = waiting.until(
        "the cache has been dropped", lambda: run.sandbox.look("program"), lambda seen: seen.stat("file") < 16 * MIB
    )
    assert seen.stat("file_mapped") > 0
    assert seen.stat("workingset_refault_file") == 0


def test_a_node_without_far_memory_says_so_and_uses_the_next_tier(run):
    waiting.until("it is compressed", lambda: run.sandbox.look("wants-far").in_zswap > 16 * MIB)
    assert "using Zswap: the node has no far memory" in run.agent.output()


def test_memory_that_comes_back_stops_the_agent_and_raises_the_cold_age(run):
    waiting.until("it is being offloaded", lambda: run.sandbox.look("returning").offloaded > 16 * MIB)
    run.workloads["returning"].signal(signal.SIGUSR1)
    reacted = series(run, "returning", lambda seen: seen["cold_age_seconds"] > 10 and seen["promotion_ratio"] > 0.1)
    assert {"state:PromotionRate", "state:MemoryPressure"} & reacted.keys()


def test_a_period_is_learnt_and_a_new_agent_still_knows_it(run):
    learnt = series(run, "periodic", lambda seen: seen["cold_age_seconds"] > PERIOD)["cold_age_seconds"]
    run.agent.signal(signal.SIGTERM)
    assert run.agent.wait(60) == 0
    run.agent = run.sandbox.run_agent(POLICY, *MANAGED)
    assert series(run, "periodic", lambda seen: "cold_age_seconds" in seen)["cold_age_seconds"] >= learnt
    before = run.sandbox.look("periodic")
    after = waiting.until(
        "a period has passed", lambda: run.sandbox.look("periodic"), lambda seen: seen.time > before.time + PERIOD
    )
    assert after.promoted - before.promoted < MIB


def test_at_the_default_clocks_cold_memory_leaves_after_the_cold_age_and_none_comes_back(at_default_clocks):
    sandbox, timer = at_default_clocks.sandbox, at_default_clocks.timer
    offloaded = waiting.until(
        "most of the cold memory has left", lambda: sandbox.look("app"), lambda seen: seen.in_zswap > 48 * MIB, 1200
    )
    assert timer.wait(60) == 0
    assert int(timer.output()) >= DEFAULT_COLD_AGE
    seen = waiting.until(
        "the memory in use has been read again",
        lambda: sandbox.look("app"),
        lambda seen: seen.time > offloaded.time + 45,
    )
    assert (seen.promoted < MIB, seen.resident > 64 * MIB, seen.written) == (True, True, 0), seen
    assert sandbox.metrics("app")["cold_age_seconds"] >= DEFAULT_COLD_AGE
