"""The write budget, the pool's budget, congestion and zram."""

import time

import pytest

from e2e.lab.guest import Guest
from e2e.support import evidence, guest_run, policies, waiting
from e2e.support.evidence import MIB

BEST_EFFORT = {"class": "BestEffort", "minResident": "8Mi"}


def disk_written(guest):
    return evidence.written_to_swap(guest.read)


def test_writes_keep_to_the_budget_lowest_priority_first_and_the_rest_goes_to_the_next_tier(sandbox):
    sandbox.spawn_pages(lowest="--mib 128 --hot 5", higher="--mib 128 --hot 5", flexible="--mib 128 --hot 5")
    disk_only = [{"name": name, "tiers": ["Swap"]} for name in ("lowest", "higher")]
    before, started = disk_written(sandbox.guest), time.monotonic()
    sandbox.run_agent(
        policies.quick("budget", BEST_EFFORT | {"containers": disk_only}),
        "--disk-write-rate 1Mi --disk-write-burst 8Mi --priority lowest=-1 lowest higher flexible",
    )
    waiting.until("the burst is spent", lambda: disk_written(sandbox.guest) - before > 12 * MIB)
    middle, halfway = disk_written(sandbox.guest), time.monotonic()
    waiting.until("the budget has paid for more", lambda: disk_written(sandbox.guest) - middle > 40 * MIB)
    written, now = disk_written(sandbox.guest), time.monotonic()
    assert written - before <= (8 + now - started) * MIB
    assert written - middle <= (8 + now - halfway) * MIB
    assert sandbox.look("lowest").written > 2 * sandbox.look("higher").written
    waiting.until("the flexible one is compressed", lambda: sandbox.look("flexible").in_zswap > 64 * MIB)


def test_latency_critical_containers_have_first_call_on_the_pool(sandbox):
    sandbox.spawn_pages(job="--mib 192 --hot 5", cache="--mib 64 --hot 5")
    spec = {"minResident": "8Mi", "tiers": ["Zswap"], "containers": [{"name": "job", "class": "BestEffort"}]}
    sandbox.run_agent(policies.quick("pool", spec), "--max-pool 1% job cache")
    waiting.until("the critical one is done", lambda: sandbox.look("cache").in_zswap > 48 * MIB)
    sandbox.in_state("job", "PoolBudget")
    pool = evidence.meminfo(sandbox.guest.read, "Zswap")
    assert 0 < sandbox.look("job").stat("zswap") < pool < 1.1 * sandbox.node_metrics()["pool_budget_bytes"]


def test_with_both_tiers_the_measured_compression_chooses(sandbox):
    sandbox.spawn_pages(text="--mib 64 --hot 5", media="--mib 128 --hot 5 --random 72")
    sandbox.run_agent(policies.quick("choice", {"minResident": "8Mi", "tiers": ["Zswap", "Swap"]}), "text media")
    # Only its first pages tell of compression: any that are left after eight cold ages go to disk as long idle.
    text = waiting.until("the text is leaving", lambda: sandbox.look("text"), lambda seen: seen.offloaded > 8 * MIB)
    assert text.written < MIB
    _, media = waiting.until(
        "both are offloaded",
        lambda: list(sandbox.look_at_all(["text", "media"]).values()),
        lambda seen: seen[0].offloaded > 48 * MIB and seen[1].offloaded > 96 * MIB,
    )
    assert media.written > 48 * MIB
    assert sandbox.metrics("media")["promoted_bytes_total"] < MIB, "what zswap passed on is no promotion"


@pytest.fixture
def zram(guest):
    guest.run("modprobe zram && echo 512M >/sys/block/zram0/disksize && mkswap /dev/zram0 && swapon -p 9 /dev/zram0")
    yield lambda: [int(field) for field in guest.read("/sys/block/zram0/mm_stat").split()]
    guest.run("swapoff /dev/zram0 && modprobe -r zram")


@pytest.mark.long
def test_zram_counts_against_the_saving_and_zswap_is_not_stacked_on_it(zram, sandbox):
    sandbox.spawn_pages(app="--mib 96 --hot 5")
    policy = policies.quick("zram", {"minResident": "8Mi", "tiers": ["Zswap", "Swap"]})
    sandbox.run_agent(policy, "--disk-write-rate 0 --disk-write-burst 0 app")
    waiting.until("it is offloaded", lambda: sandbox.look("app").offloaded > 72 * MIB)
    waiting.until(
        "the saving is net of zram's RAM",
        lambda: (sandbox.metrics("app")["saved_bytes"], sandbox.look("app").offloaded - zram()[2]),
        lambda pair: pair[0] == pytest.approx(pair[1], abs=2 * MIB),
    )
    assert zram()[2] > 16 * MIB
    assert sandbox.look("app").stat("zswpout") == 0


@pytest.mark.long
def test_a_congested_disk_is_waited_for_and_the_swap_reserve_is_left():
    small = Guest(memory_mib=1024, swap_mib=64, swap_iops=200, ports=[guest_run.METRICS_PORT])
    with small as guest, guest_run.Sandbox(guest) as sandbox:
        sandbox.spawn_pages(one="--mib 64 --hot 5", two="--mib 64 --hot 5")
        reader = "while :; do dd if=/dev/vdb of=/dev/null bs=4M iflag=direct status=none; done"
        sandbox.spawn("neighbour", reader)
        sandbox.run_agent(policies.quick("congestion", BEST_EFFORT | {"tiers": ["Swap"]}), "one two")
        sandbox.in_state("one", "DiskCongested")
        assert sandbox.look("").stat("pgscan") == 0

        sandbox.remove("neighbour")
        waiting.until("the swap is nearly full", sandbox.node_metrics, lambda seen: seen["swap_free_bytes"] < 9 * MIB)
        assert int(guest.read(f"{sandbox.root}/memory.swap.peak")) < 0.92 * 64 * MIB
