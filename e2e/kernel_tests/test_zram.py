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


def test_refaults_are_seen_although_the_mglru_of_linux_6_1_leaves_old_ones_out(sandbox):
    app = scripted.Container(sandbox, "app")
    app.do("allocate data 48 25")
    sandbox.run_agent(POLICY, "app")
    sandbox.offloaded("app", 32)
    later = sandbox.in_state("app", "MaxOffload", "Settled")["managed_seconds"] + 45
    waiting.until("it has been aged often", lambda: sandbox.metrics("app")["managed_seconds"] > later)
    before = sandbox.look("app")
    app.do("read")
    reported = sandbox.follow_metrics("app")[-1]["promoted_bytes_total"]
    print("the kernel counted", sandbox.look("app").stat("workingset_refault_anon"), "pages")
    assert reported == pytest.approx(before.offloaded, rel=0.15)
