"""What the agent took out may stay out: the life of a swap allowance, on plain files."""

import shutil
import signal
from datetime import UTC, datetime

import pytest

from memoffload.states import State
from memoffload_agent.kernel import inotify
from memoffload_agent.kernel.cgroup import SWAP_MAX, ZSWAP_MAX, ZSWAP_WRITEBACK
from memoffload_agent.loop import OnExit
from tests.agent.made_up_memory import MIB
from tests.agent.made_up_node import wait_for

ZSWAP_SWITCH = "sys/module/zswap/parameters/enabled"


@pytest.fixture
def memory(kernel):
    return kernel.add(limit=100 * MIB)


@pytest.fixture
def outgrown(kernel, memory):
    return kernel.outgrow()


def test_the_allowance_is_what_left_and_what_its_copies_cost(kernel, memory):
    agent = kernel.offload()
    assert memory.out > 30 * MIB
    assert memory.swap_limit == agent.app.swap_allowance == memory.out + memory.pool + 4 * MIB
    assert memory.cgroup.knob(ZSWAP_WRITEBACK) == "0"


def test_what_the_kernel_swaps_by_itself_does_not_raise_it(outgrown, memory):
    before = memory.swap_limit
    memory.swap_out(before - memory.out)
    memory.grow(10 * MIB)
    outgrown.run_for(120)
    assert memory.out == memory.swap_limit == before


def test_pages_that_return_and_leave_again_do_not_raise_it(kernel, memory):
    kernel.node.spec = {"slo": {"promotionRate": "100%"}}
    agent, before, out = kernel.offload(), memory.swap_limit, memory.out
    memory.use(4 * MIB)
    agent.turn_until(lambda: memory.out > out - MIB and not agent.loop.busy, within=3600)
    assert before <= memory.swap_limit < before + MIB


def test_it_survives_an_error(outgrown, memory, cgroups):
    before = memory.swap_limit
    (cgroups.mount / "app/memory.pressure").unlink()
    outgrown.turn_until(lambda: outgrown.app.state is State.FAILED)
    assert memory.swap_limit == before


def test_a_successor_repairs_it_before_it_has_any_assignment(outgrown, memory):
    before = memory.swap_limit
    memory.cgroup.write(SWAP_MAX, "0")
    memory.cgroup.write(ZSWAP_WRITEBACK, "1")
    outgrown.successor().loop.turn()
    assert (memory.swap_limit, memory.cgroup.knob(ZSWAP_WRITEBACK)) == (before, "0")


@pytest.mark.parametrize("is_assigned_first", [False, True])
def test_a_successor_ends_it_once_the_policy_has_gone(kernel, memory, is_assigned_first):
    successor = kernel.offload().successor()
    if is_assigned_first:
        successor.assign().run_for(10)
    assert memory.swap_limit > memory.out
    successor.assign(cgroups=())
    successor.turn_until(lambda: (memory.swap_limit, memory.cgroup.knob(ZSWAP_WRITEBACK)) == (0, "1"), within=10)


def test_what_an_agent_without_allowances_took_out_gets_one(kernel, memory):
    memory.anon, memory.out = 40 * MIB, 40 * MIB
    memory.show()
    kernel.node.spec = {"tuning": {"warmup": "1h"}}
    kernel.node.start()
    assert memory.swap_limit == 54 * MIB


@pytest.fixture(params=["inotify", "polling"])
def repairing(outgrown, request, monkeypatch):
    """The loop stands still, and only the thread that repairs settings runs."""
    if request.param == "polling":
        monkeypatch.setattr(inotify.Inotify, "add", lambda *_: None)
    held = outgrown.loop._services.held
    held.repairer.start()
    held.watch()
    yield outgrown
    held.repairer.stop()
    held.repairer.join()


@pytest.mark.parametrize(("knob", "reset"), [(SWAP_MAX, "0"), (ZSWAP_WRITEBACK, "1")])
def test_a_reset_is_repaired_without_the_loop(repairing, memory, cgroups, knob, reset):
    before = memory.cgroup.knob(knob)
    with (cgroups.mount / "app" / knob).open("r+") as file:  # One write, as to the kernel's own file.
        file.write(reset.ljust(len(before)))
    wait_for(lambda: memory.cgroup.knob(knob) == before)
    repairing.turn_until(lambda: repairing.app.counters.repairs == 1, within=7)


def test_it_is_closed_without_the_loop_while_zswap_is_off(repairing, memory, made_up):
    before = memory.cgroup.knob(SWAP_MAX)
    made_up.write(ZSWAP_SWITCH, "N")
    wait_for(lambda: memory.cgroup.knob(SWAP_MAX) == "0")
    made_up.write(ZSWAP_SWITCH, "Y")
    wait_for(lambda: memory.cgroup.knob(SWAP_MAX) == before)


def test_a_full_disk_does_not_stop_a_repair(outgrown, memory, made_up):
    before = memory.swap_limit
    shutil.rmtree(made_up.directory / "state/journal")
    memory.cgroup.write(SWAP_MAX, "0")
    outgrown.run_for(7)
    assert memory.swap_limit == before


def test_zswap_being_off_is_no_matter_where_the_disk_is_allowed(kernel, memory):
    kernel.node.spec = {"tiers": ["Zswap", "Swap"]}
    agent, before = kernel.offload(), memory.swap_limit
    kernel.node.write(ZSWAP_SWITCH, "N")
    agent.run_for(60)
    assert (memory.swap_limit, agent.app.recall) == (before, None)


def test_zswap_stays_fenced_off_after_a_policy_that_forbade_it_has_gone(kernel, memory):
    kernel.node.spec = {"tiers": ["Swap"]}
    agent = kernel.offload()
    memory.grow(60 * MIB)
    agent.assign(cgroups=()).run_for(10)
    assert (memory.swap_limit > memory.out, memory.cgroup.knob(ZSWAP_MAX)) == (True, "0")


@pytest.mark.parametrize("change", [{"paused": True}, {"cgroups": ()}])
def test_settings_are_restored_at_once_where_all_would_fit(kernel, memory, change):
    kernel.offload().assign(**change)
    assert (memory.swap_limit, memory.cgroup.knob(ZSWAP_WRITEBACK)) == (0, "1")


def test_it_outlasts_a_pause_where_not_all_would_fit(outgrown, memory):
    before = memory.swap_limit
    report = outgrown.assign(paused=True).app
    assert (memory.swap_limit, report.swap_allowance, outgrown.report.kept_allowances) == (before, before, 1)
    assert "would not fit back under its memory limit" in report.problem


def test_it_outlasts_the_policy_until_the_pages_would_fit(outgrown, memory):
    before = memory.swap_limit
    outgrown.assign(cgroups=()).run_for(60)
    (released,) = outgrown.report.released
    assert (memory.swap_limit, memory.cgroup.knob(ZSWAP_WRITEBACK)) == (before, "0")
    assert (released.path, released.swap_allowance, released.offloaded) == ("app", before, memory.out)
    memory.grow(-40 * MIB)
    outgrown.turn_until(lambda: not outgrown.report.released)
    assert (memory.swap_limit, memory.cgroup.knob(ZSWAP_WRITEBACK)) == (0, "1")


def test_it_ends_with_the_container(outgrown, cgroups, made_up):
    outgrown.assign(cgroups=())
    shutil.rmtree(cgroups.mount / "app")
    outgrown.turn_until(lambda: not outgrown.report.released)
    assert not list((made_up.directory / "state/journal").iterdir())


def test_a_limit_that_was_lowered_in_place_counts(kernel, memory):
    agent = kernel.offload()
    memory.cgroup.write("memory.max", str(64 * MIB))
    agent.turn_until(lambda: agent.app.state is State.MEMORY_LIMIT)
    assert agent.assign(paused=True).app.swap_allowance == memory.swap_limit > memory.out


@pytest.mark.parametrize(("pod", "state"), [("pod", State.MEMORY_LIMIT), ("kubepods", State.MAX_OFFLOAD)])
def test_a_limit_on_the_pod_stops_a_leak_and_one_on_all_pods_does_not(kernel, pod, state):
    whole, path = kernel.add(pod, anon=100 * MIB, limit=150 * MIB), f"{pod}/app"
    whole.cgroup.write(SWAP_MAX, "max")
    kernel.add(path)
    agent = kernel.offload([path], min_available="0%")
    whole.anon, whole.out = 120 * MIB, kernel[path].out
    whole.show()
    agent.run_for(120)
    assert agent.report.containers[path].state is state
    assert agent.assign([path], paused=True, min_available="0%").report.containers[path].swap_allowance


def test_it_outlasts_the_policy_on_a_node_that_could_not_take_the_pages_back(kernel, memory):
    agent = kernel.offload(min_available="0%")
    kernel.node.write("proc/meminfo", "MemTotal: 8000000 kB\nMemAvailable: 10240 kB")
    agent.run_for(7)
    assert agent.report.resources.shortfall == memory.out - memory.pool - 10 * MIB
    assert "node's RAM" in agent.assign(paused=True, min_available="0%").app.problem


def test_none_is_granted_if_the_administrator_says_so(kernel, memory):
    memory.cgroup.write(SWAP_MAX, str(64 * MIB))
    agent = kernel.offload(override_swap_limit=False)
    assert (memory.out > 30 * MIB, memory.swap_limit, agent.app.swap_allowance) == (True, 64 * MIB, 0)


def test_a_container_with_swap_of_its_own_is_not_fenced_near_its_limit(kernel):
    memory = kernel.add(anon=95 * MIB, limit=100 * MIB)
    memory.cgroup.write(SWAP_MAX, str(400 * MIB))
    kernel.node.spec = {"minResident": "8Mi"}
    agent = kernel.node.start()
    agent.turn_until(lambda: agent.app.state is State.MEMORY_LIMIT)
    assert (memory.out, memory.cgroup.knob(ZSWAP_WRITEBACK)) == (0, "1")


@pytest.mark.parametrize(
    ("on_exit", "growth", "is_kept"),
    [(OnExit.KEEP, 0, True), (OnExit.RESTORE, 0, False), (OnExit.RESTORE, 40 * MIB, True)],
)
def test_on_exit(kernel, memory, monkeypatch, caplog, on_exit, growth, is_kept):
    loop, before = kernel.offload().loop, memory.swap_limit
    memory.grow(growth)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    loop.stop()
    loop.run(lambda _: None, on_exit)
    assert (memory.swap_limit, memory.cgroup.knob(ZSWAP_WRITEBACK)) == ((before, "0") if is_kept else (0, "1"))
    assert ("/app keeps a swap allowance" in caplog.text) == bool(growth)


@pytest.mark.parametrize(("sidecar_limit", "is_bounded"), [(24 * MIB, True), (1024 * MIB, False), ("max", False)])
def test_shared_memory_leaves_only_as_far_as_a_neighbour_could_bear_it(kernel, sidecar_limit, is_bounded):
    writer = kernel.add("pod/writer", shmem=70 * MIB)
    kernel.add("pod/sidecar", anon=4 * MIB, limit=sidecar_limit)
    state = kernel.offload(["pod/writer"]).report.containers["pod/writer"].state
    assert state is (State.SHARED_MEMORY if is_bounded else State.MAX_OFFLOAD)
    assert 0 < writer.out <= 10 * MIB if is_bounded else writer.out > 30 * MIB


def test_in_a_severe_shortage_what_came_back_may_leave_again_even_above_the_slo(kernel, memory):
    agent, out = kernel.offload(), memory.out
    memory.use(out)
    agent.turn_until(lambda: agent.app.state is State.PROMOTION_RATE)
    kernel.node.run_short()
    agent.turn_until(lambda: memory.out > out - MIB, within=5)
    agent.run_for(5)
    assert memory.out <= out


def test_what_was_offloaded_before_an_oom_kill_is_reported(kernel, memory, cgroups):
    agent, out = kernel.offload(), memory.out
    assert agent.app.last_offloaded is None
    memory.out = 0
    memory.show()
    cgroups.add("app", {"memory.events": "oom 1\noom_kill 1"})
    # A step that is still running would write the made-up files again while they are being removed.
    agent.turn_until(lambda: agent.app.last_offloaded == out and not agent.loop.busy)
    shutil.rmtree(cgroups.mount / "app")
    agent.turn_until(lambda: agent.app.state is State.NOT_FOUND)
    assert agent.app.last_offloaded == out


@pytest.mark.parametrize(
    "hold",
    [{"recall_until": datetime.max.replace(tzinfo=UTC)}, {"halted": True, "query_breached": True, "max_offload": "0%"}],
)
def test_a_hold_keeps_the_allowance_and_the_fence(kernel, memory, hold):
    agent, before = kernel.offload(), memory.swap_limit
    kernel.node.overrides = hold
    agent.assign().run_for(150)
    assert agent.app.recall
    assert (memory.swap_limit, memory.cgroup.knob(ZSWAP_WRITEBACK)) == (before, "0")


def test_a_pause_does_not_let_more_shared_memory_leave(kernel):
    writer = kernel.add("pod/writer", shmem=70 * MIB)
    kernel.add("pod/sidecar", anon=4 * MIB, limit=24 * MIB)
    agent = kernel.offload(["pod/writer"])
    agent.assign(["pod/writer"], paused=True).run_for(4)
    agent.assign(["pod/writer"]).run_for(60)
    assert writer.out <= 10 * MIB


def test_what_the_kernel_took_in_a_shortage_is_granted_before_swap_closes(kernel, memory, monkeypatch):
    monkeypatch.setattr("memoffload_agent.kernel.cgroup.Cgroup.reclaim", lambda *_: None)
    kernel.node.spec = {"class": "BestEffort", "minResident": "8Mi"}
    kernel.node.run_short()
    agent = kernel.node.start()
    agent.turn_until(lambda: memory.swap_limit > 30 * MIB and not agent.loop.busy)
    memory.swap_out(30 * MIB)
    memory.grow(40 * MIB)
    agent.assign(paused=True).run_for(20)
    assert memory.swap_limit > memory.out == 30 * MIB


def test_in_a_severe_shortage_what_was_freed_does_not_count_as_having_come_back(kernel, memory):
    agent = kernel.offload()
    memory.use(2 * MIB)
    memory.anon, memory.out = 80 * MIB, 0
    memory.show()
    agent.turn_until(lambda: agent.app.state is State.PROMOTION_RATE)
    kernel.node.run_short()
    agent.run_for(6)
    assert 0 < agent.app.counters.reclaimed_under_pressure <= 2 * MIB
