"""zram as the Zswap tier, on a node that has no other swap."""

import pytest

from e2e.lab import profiles
from e2e.lab.guest import Guest
from e2e.support import evidence, guest_run, policies, scripted, waiting
from e2e.support.evidence import MIB

POLICY = policies.quick("zram", {"minResident": "8Mi"})


@pytest.fixture(scope="module")
def zram_node():
    with Guest(profile=profiles.named("zram-6.1"), memory_mib=1024, ports=[guest_run.METRICS_PORT]) as booted:
        yield booted


@pytest.fixture
def sandbox(zram_node):
    with guest_run.Sandbox(zram_node) as made:
        yield made


def test_when_a_disk_is_added_as_swap_nothing_reaches_it_and_the_memory_is_recalled(sandbox, request):
    app, guest = scripted.Container(sandbox, "app"), sandbox.guest
    app.do("allocate data 48 25")
    sandbox.run_agent(POLICY, "app", process_access=True)
    sandbox.offloaded("app", 32)
    sandbox.in_state("app", "MaxOffload", "Settled")
    request.addfinalizer(lambda: guest.run("swapoff /dev/vdb"))
    guest.run("mkswap /dev/vdb && swapon -p 100 /dev/vdb")
    sandbox.until(
        "app", "is back, with swap closed", lambda seen: (seen.offloaded < 2 * MIB, seen.swap_limit) == (1, 0)
    )
    written = evidence.written_to_swap(guest.read)
    app.do("read")
    sandbox.follow_metrics("app")
    assert evidence.written_to_swap(guest.read) == written < MIB


def test_steps_stop_before_a_device_reaches_its_mem_limit(sandbox, request):
    request.addfinalizer(lambda: sandbox.guest.write("/sys/block/zram0/mem_limit", "0"))
    sandbox.guest.write("/sys/block/zram0/mem_limit", "12M")
    scripted.Container(sandbox, "app").do("allocate data 96 25")
    sandbox.run_agent(POLICY, "app")
    sandbox.offloaded("app", 16)
    sandbox.in_state("app", "PoolBudget")
    assert sandbox.guest.read("/sys/block/zram0/io_stat").split()[1] == "0", "that many writes failed"


def test_pages_that_it_stores_at_their_full_size_are_soon_given_up_on(sandbox):
    sandbox.spawn_pages(app="--mib 128 --hot 0 --random 100")
    sandbox.run_agent(policies.quick("random", {}), "app")
    assert sandbox.in_state("app", "PoorYield")["reclaim_requested_bytes_total"] < 8 * MIB
    sandbox.stop_agent()


def test_refaults_are_seen_although_the_mglru_of_linux_6_1_leaves_old_ones_out(sandbox):
    app = scripted.Container(sandbox, "app")
    app.do("allocate data 48 25")
    sandbox.run_agent(POLICY, "app")
    sandbox.offloaded("app", 32)
    sandbox.in_state("app", "MaxOffload", "Settled")
    oldest = f"grep -A2 ' /{sandbox.name}/app$' /sys/kernel/debug/lru_gen | tail -n 1"
    sequence = lambda: int(sandbox.guest.run(oldest).stdout.split()[0])  # noqa: E731
    evicted_from = sequence()
    waiting.until("that generation has gone", lambda: sequence() > evicted_from + 1)
    before = sandbox.look("app")
    app.do("read")
    reported = sandbox.follow_metrics("app")[-1]["promoted_bytes_total"]
    assert sandbox.look("app").stat("workingset_refault_anon") * evidence.PAGE < before.offloaded / 2
    assert reported == pytest.approx(before.offloaded, rel=0.15)
