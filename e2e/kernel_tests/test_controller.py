"""What the law learns, on a real kernel. One `memoffload run` manages all the workloads at once."""

import signal
from types import SimpleNamespace

import pytest

from e2e.support import guest_run, policies, waiting
from e2e.support.evidence import MIB

PERIOD = 75
WORKLOADS = {
    "periodic": f"--mib 64 --hot 25 --periodic 25 --period-seconds {PERIOD}",
    "mixed-huge": "--mib 64 --hot 25 --huge",
    "noise": "--mib 64 --hot 25 --random 100",
    "observed": "--mib 64 --hot 50",
}
POLICY = policies.quick(
    "controller",
    {
        "minResident": "8Mi",
        "containers": [
            {"name": "noise", "tiers": ["Zswap", "Swap"]},
            {"name": "observed", "mode": "Observe", "tiers": ["Swap"]},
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
        sandbox.spawn_pages(**{name: f"{options} --pass-seconds 1" for name, options in WORKLOADS.items()})
        yield SimpleNamespace(sandbox=sandbox, agent=sandbox.run_agent(POLICY, *MANAGED))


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


def test_a_period_is_learnt_and_a_new_agent_still_knows_it(run):
    learnt = series(run, "periodic", lambda seen: seen["cold_age_seconds"] > PERIOD)["cold_age_seconds"]
    run.agent.signal(signal.SIGTERM)
    assert run.agent.wait(60) == 0
    run.sandbox.run_agent(POLICY, *MANAGED)
    assert series(run, "periodic", lambda seen: "cold_age_seconds" in seen)["cold_age_seconds"] >= learnt
    before = run.sandbox.look("periodic")
    after = waiting.until(
        "a period has passed", lambda: run.sandbox.look("periodic"), lambda seen: seen.time > before.time + PERIOD
    )
    assert after.promoted - before.promoted < MIB
