"""Idle memory that is hard to reach: in huge pages that are partly used, or behind warm pages in the kernel's order."""

import pytest

from e2e.support import guest_run, policies, waiting
from e2e.support.evidence import MIB

WORKLOADS = {
    "mixed": "--mib 64 --hot 25 --huge",
    "hot": "--mib 64 --hot 100 --huge",
    "forbidden": "--mib 64 --hot 25 --huge",
    "table": "--mib 96 --hot 0 --ends 8 20",
}
# The SLOs are judged over a minute at any clocks, so they are raised by as much as the clocks are shortened.
POLICY = policies.quick(
    "reach",
    {
        "minResident": "8Mi",
        "slo": {"promotionRate": "2.4%", "memoryPressure": "1.2%"},
        "containers": [{"name": "forbidden", "splitHugePages": False}],
    },
)


@pytest.fixture(scope="module")
def sandbox(guest):
    with guest_run.Sandbox(guest) as made:
        made.spawn_pages(**{name: f"{options} --pass-seconds 1" for name, options in WORKLOADS.items()})
        made.run_agent(POLICY, *WORKLOADS, process_access=True)
        yield made
        made.stop_agent()


def test_idle_memory_between_two_warm_stretches_leaves_and_they_stay(sandbox):
    seen = sandbox.offloaded("table", 0.9 * 80)
    assert seen.promoted < 2 * MIB
    passed_over = dict(map(str.split, sandbox.get("table", "memory.swap.events").splitlines()))["fail"]
    assert int(passed_over) * 4096 > MIB


def test_huge_pages_that_are_mostly_idle_are_split_and_their_idle_parts_leave(sandbox):
    seen = sandbox.offloaded("mixed", 0.8 * 48)
    assert (seen.promoted < 2 * MIB, seen.written) == (True, 0), seen


def test_huge_pages_that_are_used_throughout_end_up_whole(sandbox):
    def has_judged_them(seen):
        return seen.promoted >= 3 * 8 * 4096 and seen.stat("anon_thp") >= 62 * MIB

    assert sandbox.until("hot", "has had its trial pages, and is whole again", has_judged_them).promoted < MIB


def test_a_policy_can_forbid_it(sandbox):
    sandbox.offloaded("mixed", 16)
    waiting.until("it is reported", lambda: sandbox.metrics("forbidden"), lambda seen: "state:HugePages" in seen)
    assert sandbox.look("forbidden").stat("anon_thp") >= 62 * MIB
