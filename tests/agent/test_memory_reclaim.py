"""How a step reads the kernel's counters. The figures for each batch are ones that Linux 6.12 showed."""

import ctypes
import errno
import threading
from collections import Counter
from types import SimpleNamespace

import pytest

from memoffload.control.actions import ReclaimBlind, ReclaimIdle
from memoffload.control.observations import Memory
from memoffload.control.parameters import DEFAULTS
from memoffload.tiers import Tier
from memoffload.units import PAGE
from memoffload_agent.container.actuators import memory_reclaim
from memoffload_agent.container.actuators.actuator import ActionContext
from memoffload_agent.container.cgroup_settings import CgroupSettings
from memoffload_agent.container.tier_plan import TierPlan
from memoffload_agent.kernel import cgroup, files, host, limits, lru_gen, numa, parsers
from memoffload_agent.kernel.compression import Store
from memoffload_agent.state.journal import Allowance

MIB = 1 << 20
KEYS = ("active_anon", "inactive_anon", "active_file", "inactive_file", "swapcached")
KEYS += ("workingset_refault_anon", "workingset_refault_file")
DORMANT = {"slots": 64, "pgscan": 64, "pgsteal": 64, "zswapped": 64 * PAGE}
IN_USE = DORMANT | {"pgscan": 180}
REFUSED = {"slots": 64, "pgscan": 64, "swapcached": 64 * PAGE}
SPLIT = {"slots": 400, "pgscan": 512, "pgsteal": 400, "zswapped": 400 * PAGE, "anon_thp": -2 * MIB}
TO_DISK = {"slots": 64, "pgscan": 128, "pgsteal": 64}
CACHE_INSTEAD = {"pgscan": 64, "pgsteal": 64, "inactive_file": -64 * PAGE}
IDLE_STEP = ReclaimIdle(size=16 * MIB, ceiling=16 * MIB, max_referenced=10 * PAGE)


def carry_out(step, member, tiers, journal, *, swappiness, damon=False, lruvecs=()):
    node = SimpleNamespace(
        swappiness=SimpleNamespace(available=swappiness), anon_swappiness="200", swaps=[], topology=numa.Topology()
    )
    node.sampled_by_damon = damon
    plan, settings = TierPlan(tiers, None, 1 << 30, disk_allowed=True), CgroupSettings(member, journal)
    settings.hold([member], plan, tiers)
    binding = [limits.MemoryLimit(member, size)] if (size := limits.memory_max(member)) else []
    context = ActionContext([member], settings, plan, tiers, node, host.Paths(), lruvecs, binding)
    actuator = memory_reclaim.MemoryReclaim(step, context)
    while not actuator.finished:
        actuator.run_slice(threading.Event())
    return actuator.outcome


@pytest.fixture
def offload(cgroups, open_journal, monkeypatch):
    def run(batches, tiers=(Tier.ZSWAP,), huge=0, step=IDLE_STEP, store=Store.ZSWAP, swappiness=True, **options):
        totals, batches = Counter(dict.fromkeys(KEYS, 0), anon_thp=huge, inactive_file=64 * MIB), list(batches)

        def show():
            stat = "".join(f"{key} {value}\n" for key, value in totals.items())
            return cgroups.add("app", {"memory.stat": stat, "memory.swap.current": totals["slots"] * PAGE})

        def batch(*_):
            totals.update(batches.pop(0) if len(batches) > 1 else batches[0])
            show()

        cgroups.add("app", {"memory.max": "max"})
        monkeypatch.setattr(cgroup.Cgroup, "reclaim", batch)
        monkeypatch.setattr(host, "store", lambda _: store)
        return carry_out(step, show(), tiers, open_journal(), swappiness=swappiness, **options)

    return run


@pytest.mark.parametrize("huge", [0, 2 * MIB])
def test_a_step_ends_within_a_slice_of_meeting_pages_in_use(offload, huge):
    outcome = offload([DORMANT] * 16 + [IN_USE], huge=huge)
    assert 4 * MIB < outcome.anon_moved <= 5 * MIB
    assert outcome.referenced > 10 * PAGE


def test_pages_that_zswap_refused_are_not_taken_for_referenced_ones(offload):
    outcome = offload([REFUSED] * 2 + [DORMANT])
    assert (outcome.tried, outcome.referenced) == (16 * MIB, 0)


def test_a_huge_page_counts_once_if_referenced_and_not_at_all_if_split(offload):
    assert offload([SPLIT | {"pgscan": 3 * 512}, SPLIT], huge=512 * MIB).referenced == 2 * PAGE


def test_pages_that_damon_once_found_in_use_do_not_end_a_step(offload):
    outcome = offload([DORMANT | {"pgscan": 66}], damon=True)
    assert (outcome.anon_moved, outcome.referenced) == (16 * MIB, None)


@pytest.mark.parametrize(
    ("on_second_node", "nodes_aimed_at"),
    [((0, 0, 0, 500), {0}), ((5000, 0, 0, 500), {0}), ((0, 0, 0, 0), set())],
    ids=["only hot memory", "cold memory too", "no memory"],
)
def test_a_step_is_aimed_where_memory_reclaim_would_take_hot_pages_from_another_numa_node(
    offload, monkeypatch, on_second_node, nodes_aimed_at
):
    aimed_at = set()

    def evict(_, lruvec, size):
        aimed_at.add(lruvec.node)
        cgroup.Cgroup.reclaim(size)

    monkeypatch.setattr(lru_gen, "offload", evict)
    lruvecs = [
        lru_gen.Lruvec(7, node, [parsers.GenerationRow(number, 0, pages, 0) for number, pages in enumerate(sizes)])
        for node, sizes in enumerate([(5000, 0, 0, 500), on_second_node])
    ]
    assert offload([DORMANT], lruvecs=lruvecs).anon_moved == 16 * MIB
    assert aimed_at == nodes_aimed_at


@pytest.mark.parametrize("swappiness", [True, False])
@pytest.mark.parametrize("spares_cache", [True, False])
def test_a_blind_step_that_meets_file_cache_ends_early_while_that_is_held(offload, spares_cache, swappiness):
    step = ReclaimBlind(size=16 * MIB, ceiling=16 * MIB, max_scanned=64 * MIB, spares_cache=spares_cache)
    outcome = offload([CACHE_INSTEAD], step=step, swappiness=swappiness)
    assert outcome.file_dropped < 3 * MIB if spares_cache else outcome.file_dropped == 16 * MIB
    assert step.for_yield(outcome).has_poor_yield(DEFAULTS) == spares_cache


@pytest.mark.parametrize("store", [None, Store.ZRAM])
def test_nothing_is_written_when_the_store_has_changed_since_the_pass(offload, store):
    assert offload([DORMANT], store=store).requested == 0


def test_a_step_to_disk_cannot_tell_what_was_referenced(offload):
    outcome = offload([TO_DISK], tiers=(Tier.SWAP,))
    assert (outcome.anon_moved, outcome.referenced) == (16 * MIB, None)


@pytest.mark.parametrize("code", [errno.EAGAIN, errno.EINTR])
def test_a_partial_reclaim_is_one_write_and_no_error(cgroups, monkeypatch, code):
    written = []

    def write(_, data, __):
        written.append(data)
        ctypes.set_errno(code)
        return -1

    monkeypatch.setattr(files, "_libc", SimpleNamespace(write=write))
    cgroups.add("app").reclaim(MIB, 0)
    assert written == [b"1048576 swappiness=0"]


def test_what_was_asked_for_is_not_taken_for_what_was_freed(offload):
    outcome = offload([{}])
    assert outcome.requested > 0
    assert (outcome.anon_moved, outcome.freed) == (0, 0)


@pytest.mark.parametrize(
    ("own_swap", "limit", "swap_limits_seen"),
    [("0", 200 * MIB, {"0"}), ("0", 100 * MIB, set()), ("max", 200 * MIB, set())],
    ids=["far from its limit", "it needs its allowance", "swap of its own"],
)
def test_without_swappiness_cache_is_dropped_only_where_swap_can_be_closed(
    cgroups, open_journal, monkeypatch, own_swap, limit, swap_limits_seen
):
    stat = "".join(f"{key} 0\n" for key in KEYS)
    texts = {"memory.stat": stat, "memory.max": limit, "memory.current": 99 * MIB, cgroup.SWAP_MAX: own_swap}
    app, seen, journal = cgroups.add("app", texts), set(), open_journal()
    rules = dict.fromkeys(("zswap_allowed", "disk_allowed", "may_raise"), True)
    journal.grant(app, Allowance(offloaded=8 * MIB, compressed=0, shared=0, **rules))
    monkeypatch.setattr(cgroup.Cgroup, "reclaim", lambda *_: seen.add(app.knob(cgroup.SWAP_MAX)))
    step = ReclaimBlind(memory=Memory.FILE, size=MIB, ceiling=MIB, max_scanned=8 * MIB)
    carry_out(step, app, (), journal, swappiness=False)
    assert (seen, app.knob(cgroup.SWAP_MAX)) == (swap_limits_seen, "max" if own_swap == "max" else str(13 * MIB))
