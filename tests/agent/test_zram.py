"""zram as the Zswap tier, and the RAM that compressed pages really take."""

import shutil

import pytest

from memoffload.api import settings
from memoffload.states import RecallReason
from memoffload.tiers import Tier
from memoffload_agent.kernel import host, meminfo, zram
from memoffload_agent.kernel.cgroup import ZSWAP_WRITEBACK
from memoffload_agent.kernel.compression import Pools, RamCost, Store
from memoffload_agent.kernel.usage import Usage
from memoffload_agent.node import budgets
from tests.agent.made_up_memory import MIB

ZRAM, DISK = "/dev/zram0 partition 4000000 0 100", "/dev/sda2 partition 4000000 0 -2"


def give_swap(node, *devices, backing="none", mm_stat="0 0 0 0"):
    node.write("proc/swaps", "\n".join(["heading", *devices]))
    node.write("sys/module/zswap/parameters/enabled", "N")
    node.write("sys/block/zram0/backing_dev", backing)
    node.write("sys/block/zram0/mm_stat", mm_stat)


@pytest.fixture
def memory(kernel):
    give_swap(kernel.node, ZRAM)
    return kernel.add(zswapped=0, zswap=0)


@pytest.mark.parametrize(
    ("devices", "backing", "store"),
    [([ZRAM], "none", Store.ZRAM), ([ZRAM, DISK], "none", None), ([ZRAM], "/dev/sda2", None), ([], "none", None)],
)
def test_it_serves_only_where_no_page_could_reach_a_disk(made_up, devices, backing, store):
    give_swap(made_up, *devices, backing=backing)
    probed = host.probe(made_up.paths)
    lacking = {each.name for each in probed.features if not each.available}
    assert (probed.store, "Zswap" in lacking) == (store, store is None)


def test_a_backing_device_in_clear_is_warned_of(made_up):
    give_swap(made_up, ZRAM, backing="/dev/sda2")
    assert "/dev/sda2" in host.probe(made_up.paths).encryption.detail


def test_the_default_policy_offloads_to_it_and_reports_the_zswap_tier_net_of_its_ram(kernel, memory):
    agent = kernel.offload()
    give_swap(kernel.node, ZRAM, mm_stat=f"{memory.out} {memory.out // 5} {memory.out // 4} 0")
    agent.run_for(70)
    reading = agent.app.reading
    assert (agent.app.tiers, agent.app.problem, memory.out > 30 * MIB) == ((Tier.ZSWAP,), None, True)
    assert (reading.in_zswap_tier, reading.in_swap_tier, reading.saved) == (memory.out, 0, memory.out * 3 // 4)
    assert memory.cgroup.knob(ZSWAP_WRITEBACK) == "1"


def test_it_serves_a_kernel_that_was_built_without_zswap(kernel):
    give_swap(kernel.node, ZRAM)
    memory = kernel.add(zswapped=0, zswap=0)
    shutil.rmtree(kernel.node.directory / "sys/module/zswap")
    for knob in list(kernel.node.cgroups.mount.rglob("memory.zswap.*")):
        knob.unlink()
    agent = kernel.offload()
    assert (agent.app.tiers, agent.app.problem, memory.out > 30 * MIB) == ((Tier.ZSWAP,), None, True)


def test_pages_that_it_stores_at_their_full_size_are_a_poor_yield(kernel, memory, monkeypatch):
    monkeypatch.setattr(zram, "totals", lambda *_: zram.Totals(memory.out, memory.out, memory.out))
    agent = kernel.node.start()
    agent.turn_until(lambda: agent.app.state == "PoorYield")
    assert memory.out < 8 * MIB


def test_the_ram_of_both_stores_counts_against_the_node(made_up):
    made_up.write("proc/meminfo", "MemTotal: 1024000 kB\nMemAvailable: 1 kB\nAnonPages: 102400 kB\nZswap: 51200 kB")
    assert meminfo.host_headroom(made_up.paths.proc, zram_pool=200 * MIB)[1] == 650 * MIB


def test_a_cgroup_answers_for_its_part_of_the_ram_that_the_kernel_charges_to_nobody(cgroups):
    pods = cgroups.add("pods", {"memory.swap.current": 100 * MIB, "memory.zswap.current": 5 * MIB})
    assert meminfo.uncharged_pool(pods, pool=120 * MIB, swap_used=400 * MIB) == 25 * MIB


@pytest.mark.parametrize(("zswap", "share"), [("Y", 0.18), ("N", 0.2)])
def test_zswap_in_front_of_it_keeps_its_own_limit(made_up, zswap, share):
    give_swap(made_up, ZRAM)
    made_up.write("sys/module/zswap/parameters/enabled", zswap)
    made_up.write("sys/module/zswap/parameters/max_pool_percent", "20")
    probed = host.probe(made_up.paths)
    assert budgets.pool_budget(probed, settings.Limits(max_pool="20%")) == pytest.approx(share * probed.memory)


def test_when_a_disk_is_added_the_allowance_is_closed_and_the_memory_recalled(kernel, memory):
    agent = kernel.offload()
    give_swap(kernel.node, ZRAM, DISK)
    agent.run_for(7)
    assert (memory.swap_limit, agent.app.recall.reason) == (0, RecallReason.FORBIDDEN_TIER)


def test_nothing_goes_to_a_device_that_is_near_its_mem_limit(kernel, memory):
    give_swap(kernel.node, ZRAM, mm_stat=f"{300 * MIB} {90 * MIB} {95 * MIB} {100 * MIB}")
    agent = kernel.node.start()
    agent.run_for(30)
    assert (memory.out, agent.app.state) == (0, "PoolBudget")


def in_zswap(size, charged):
    return Usage(0, 0, 0, size * MIB, 0, size * MIB, charged * MIB, 0, 0)


@pytest.mark.parametrize(
    ("allocator", "pool", "others", "saved"),
    [
        ("zbud", 110, 0, [50, 40]),  # Half of the first, and what the second is charged.
        ("zbud", 132, 0, [40, 28]),  # Some pages found no partner.
        ("zsmalloc", 77, 0, [89, 34]),
        ("zsmalloc", 900, 800, [90, 40]),  # The pool is mostly others', so its share says nothing of these.
    ],
)
def test_the_saving_is_net_of_what_the_allocator_really_takes(allocator, pool, others, saved):
    containers = [in_zswap(100, 10), in_zswap(100, 60)]
    pools = Pools(pool * MIB, (200 + others) * MIB, allocator, zram.Totals())
    cost = RamCost.of(pools, containers, swap_used=pools.zswap_stored, zram_first=False)
    assert [round(cost.saved(each) / MIB) for each in containers] == saved


def test_a_kernel_with_larger_pages_is_refused(made_up, monkeypatch):
    monkeypatch.setattr("memoffload_agent.kernel.files.PAGE", 1 << 16)
    assert "64Ki pages" in host.probe(made_up.paths).missing_feature.detail
