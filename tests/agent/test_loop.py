"""The whole loop on plain files, for the faults that a real kernel cannot be made to show on demand."""

import shutil
import signal
import threading
from types import SimpleNamespace

import pytest

from memoffload.states import State
from memoffload_agent.container.actuators.memory_reclaim import MemoryReclaim
from memoffload_agent.kernel import cgroup
from memoffload_agent.kernel.cgroup import LOW, SWAP_MAX, ZSWAP_WRITEBACK
from tests.agent.made_up_node import HOST_FILES, PATIENCE, READINGS


@pytest.fixture
def start(made_up):
    return made_up.start


def test_a_write_that_never_returns_suspends_no_promise(start, app, monkeypatch):
    entered, freed = threading.Event(), threading.Event()
    monkeypatch.setattr(cgroup.Cgroup, "reclaim", lambda *_: (entered.set(), freed.wait()))
    agent = start()
    try:
        agent.turn_until(entered.is_set)
        assert app.knob(SWAP_MAX) != "0"
        app.write(ZSWAP_WRITEBACK, "1")
        agent.turn_until(lambda: agent.app.state is State.FAILED, within=12, wait_for_jobs=False)
        assert "does not return" in agent.app.problem
        assert (app.knob(SWAP_MAX), app.knob(ZSWAP_WRITEBACK)) == ("0", "0")
        agent.assign(paused=True)
        assert app.knob(ZSWAP_WRITEBACK) == "1"
    finally:
        freed.set()


def test_a_setting_that_a_step_repairs_is_counted(start, app, monkeypatch):
    run_slice = MemoryReclaim.run_slice

    def reset_first(actuator, stop):
        if actuator.outcome is None:
            app.write(ZSWAP_WRITEBACK, "1")
        run_slice(actuator, stop)

    monkeypatch.setattr(MemoryReclaim, "run_slice", reset_first)
    monkeypatch.setattr(cgroup.Cgroup, "reclaim", lambda *_: None)
    agent = start()
    agent.turn_until(lambda: agent.app.counters.requested)
    assert agent.app.counters.repairs == 1


def test_pausing_restores_a_container_that_can_no_longer_be_read(start, app, cgroups):
    agent = start()
    assert app.knob(ZSWAP_WRITEBACK) == "0"
    for number in range(130):
        cgroups.add(f"app/{number}")
    assert agent.assign(paused=True).app.state is State.FAILED
    assert app.knob(ZSWAP_WRITEBACK) == "1"


def test_a_child_that_vanishes_takes_no_setting_with_it(start, app, cgroups, monkeypatch):
    agent, write = start(), cgroup.Cgroup.write

    def vanish_first(subject, *arguments):
        if subject.path == "app/child":
            shutil.rmtree(cgroups.mount / subject.path)
        write(subject, *arguments)

    monkeypatch.setattr(cgroup.Cgroup, "write", vanish_first)
    child = cgroups.add("app/child")
    agent.turn_until(lambda: not child.exists)
    assert agent.app.state is not State.NOT_FOUND
    assert app.knob(ZSWAP_WRITEBACK) == "0"


def test_a_second_agent_keeps_off_a_cgroup_until_the_first_lets_go(start):
    first, second = start(), start("other")
    assert "another memoffload manages /app" in second.app.problem
    first.assign(cgroups=())
    first.turn_until(lambda: not first.report.containers)
    second.turn_until(lambda: second.app.problem is None)


def test_kubelets_swap_limit_is_never_raised_if_the_administrator_says_so(start, app, monkeypatch):
    limits = []
    monkeypatch.setattr(cgroup.Cgroup, "reclaim", lambda subject, *_: limits.append(int(subject.knob(SWAP_MAX))))
    app.write(SWAP_MAX, str(600 << 10))
    start(override_swap_limit=False).turn_until(lambda: limits)
    assert max(limits) <= 600 << 10


def test_a_critical_containers_memory_low_is_set_on_it_and_put_back(start, app):
    agent = start()
    assert int(app.knob(LOW)) >= 500_000_000
    agent.assign(paused=True)
    assert app.knob(LOW) == "0"


def test_in_a_shortage_a_best_effort_container_gives_at_once_and_keeps_swap_open(start, app, made_up, monkeypatch):
    asked = threading.Event()
    monkeypatch.setattr(cgroup.Cgroup, "reclaim", lambda *_: asked.set())
    made_up.spec = {"class": "BestEffort", "tuning": {"coldAge": "20s", "warmup": "1h"}}
    agent = start()
    made_up.run_short()
    agent.turn_until(asked.is_set)
    assert (agent.app.state, app.knob(LOW)) == (State.NODE_PRESSURE, "0")
    agent.turn_until(lambda: int(app.knob(SWAP_MAX)) > 100 << 20)

    made_up.write("proc/meminfo", HOST_FILES["proc/meminfo"])
    agent.turn_until(lambda: app.knob(SWAP_MAX) == "0" and agent.app.state is State.WARMING_UP)


@pytest.fixture
def short(start, made_up, monkeypatch):
    def run(tiers, **limits):
        monkeypatch.setattr(cgroup.Cgroup, "reclaim", lambda *_: None)
        made_up.spec = {"class": "BestEffort", "tiers": tiers}
        made_up.run_short()
        agent = start(**limits)
        agent.turn_until(lambda: agent.app.state is State.NODE_PRESSURE and not agent.loop.busy)
        return agent

    return run


def test_a_container_that_fails_in_a_shortage_has_its_swap_closed(short, app, cgroups):
    agent = short(["Swap"])
    assert app.knob(SWAP_MAX) != "0"
    for number in range(130):
        cgroups.add(f"app/{number}")
    agent.turn_until(lambda: agent.app.state is State.FAILED)
    assert app.knob(SWAP_MAX) == "0"


@pytest.mark.parametrize(("tier", "limit"), [("Swap", {"max_node_offload": "1%"}), ("Zswap", {"max_pool": "0.3%"})])
def test_open_swap_keeps_inside_the_nodes_limits(short, app, tier, limit):
    short([tier], **limit)
    assert 0 < int(app.knob(SWAP_MAX)) < 80 << 20


def test_the_write_budget_outlasts_a_restart(start, tmp_path):
    first = start(disk_write_rate=0, disk_write_burst="8Mi")
    (tmp_path / "proc/vmstat").write_text("pswpout 1024")
    first.assign(disk_write_rate=0, disk_write_burst="8Mi")
    shutil.copytree(tmp_path / "state", tmp_path / "left")
    assert start("left", disk_write_rate=0, disk_write_burst="8Mi").report.resources.write_budget == 4 << 20


@pytest.mark.parametrize(("policy_name", "most_mib"), [("shop/own", 18), ("of-the-cluster", 2000)])
def test_a_namespaces_own_policy_may_open_only_half_of_its_share(short, app, made_up, policy_name, most_mib):
    made_up.policy_name = policy_name
    short(["Swap"], max_namespace_share="1%")
    assert most_mib << 17 < int(app.knob(SWAP_MAX)) < most_mib << 20


@pytest.mark.parametrize(("share", "state"), [("1%", State.POOL_BUDGET), ("75%", State.OFFLOADING)])
def test_a_namespace_that_has_its_share_of_the_pool_gets_no_more(start, app, made_up, monkeypatch, share, state):
    made_up.policy_name = "shop/own"
    monkeypatch.setattr(cgroup.Cgroup, "reclaim", lambda *_: None)
    app.write("memory.stat", f"{READINGS['memory.stat']}swapcached 0\nzswapped 20000000\nzswap 18000000\n")
    app.write("memory.swap.current", "20000000")
    agent = start(max_namespace_share=share)
    agent.turn_until(lambda: agent.app.state is state)
    assert bool(agent.app.tiers) == (state is State.OFFLOADING)


def test_the_limit_on_an_only_child_binds(start, cgroups):
    cgroups.add("app/container", READINGS | {"memory.max": "400000000", "memory.current": "390000000"})
    agent = start()
    agent.turn_until(lambda: agent.app.state is State.MEMORY_LIMIT)
    assert agent.app.counters.requested == 0


def test_a_released_container_counts_against_its_namespace_while_its_memory_is_out(
    start, app, cgroups, made_up, monkeypatch
):
    made_up.policy_name = "shop/own"
    monkeypatch.setattr(cgroup.Cgroup, "reclaim", lambda *_: None)
    app.write("memory.stat", f"{READINGS['memory.stat']}swapcached 0\nzswapped 20000000\nzswap 18000000\n")
    app.write("memory.swap.current", "20000000")
    cgroups.add("next", READINGS)
    agent = start(max_namespace_share="1%")
    agent.assign(cgroups=("next",), max_namespace_share="1%")
    agent.turn_until(lambda: agent.report.containers["next"].state is State.POOL_BUDGET)
    app.write("memory.swap.current", "0")
    agent.turn_until(lambda: agent.report.containers["next"].tiers)


def test_liveness_follows_the_loop(start, made_up):
    loop = start().loop
    assert loop.stalled() is None
    made_up.clock.now += 3600
    assert "has not turned" in loop.stalled()
    loop.turn()
    assert loop.stalled() is None


@pytest.fixture
def in_a_step(start, monkeypatch):
    """An agent whose write to memory.reclaim lasts until the event is set."""
    entered, freed = threading.Event(), threading.Event()
    monkeypatch.setattr(cgroup.Cgroup, "reclaim", lambda *_: (entered.set(), freed.wait(PATIENCE)))
    agent = start()
    agent.turn_until(entered.is_set)
    yield agent, freed
    freed.set()


def test_a_container_keeps_its_status_and_settings_after_its_assignment_until_its_job_ends(in_a_step, app):
    agent, freed = in_a_step
    assert (agent.assign(cgroups=()).app.state, app.knob(ZSWAP_WRITEBACK)) == (State.OFFLOADING, "0")
    freed.set()
    agent.turn_until(lambda: not agent.report.containers)
    assert (app.knob(SWAP_MAX), app.knob(ZSWAP_WRITEBACK)) == ("0", "1")


def test_a_container_that_is_assigned_again_before_it_has_finished_is_the_same_one(in_a_step):
    agent, freed = in_a_step
    agent.assign(cgroups=()).assign()
    freed.set()
    agent.turn_until(lambda: agent.app.counters.requested)
    assert (agent.app.problem, agent.app.counters.errors) == (None, 0)


def test_a_container_that_restarts_during_a_job_is_reported_once(in_a_step, cgroups):
    agent, _ = in_a_step
    cgroups.add("app@2", READINGS)
    assert list(agent.assign(cgroups=("app@2",)).report.containers) == ["app@2"]


def test_a_step_that_waits_for_a_worker_does_not_hold_up_a_node_that_is_short(start, made_up, cgroups, monkeypatch):
    """Two containers keep both ordinary workers, so the step of the largest one waits behind them."""
    freed, written = threading.Event(), set()

    def reclaim(subject, *_):
        written.add(subject.path)
        if subject.path != "z":
            freed.wait(PATIENCE)

    monkeypatch.setattr(cgroup.Cgroup, "reclaim", reclaim)
    cgroups.add("b", READINGS | {SWAP_MAX: "0"})
    cgroups.add("z", READINGS | {SWAP_MAX: "0", "memory.stat": READINGS["memory.stat"].replace(" 5", " 25")})
    made_up.spec = {"class": "BestEffort"}
    agent = start(cgroups=("app", "b", "z"))
    try:
        agent.turn_until(lambda: len(written) == 2)
        made_up.run_short()
        made_up.clock.now += 0.5
        agent.turn_until(lambda: "z" in written, within=0)
        assert int(cgroups.open("z").knob(SWAP_MAX)) > 100 << 20
    finally:
        freed.set()


def test_far_memory_is_emptied_after_an_unexpected_error_too(start, monkeypatch):
    loop, stopped = start().loop, []
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(loop, "_far_worker", SimpleNamespace(stop=lambda: stopped.append(True)))
    monkeypatch.setattr(loop, "turn", lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        loop.run(lambda _: None)
    assert stopped


def test_the_roots_memory_reclaim_is_written_to_only_once(start, made_up, cgroups):
    made_up.spec = {"mode": "Observe"}
    agent = start()
    (cgroups.mount / "memory.reclaim").write_text("")
    agent.run_for(20)
    assert agent.report.host.swappiness.available
    assert (cgroups.mount / "memory.reclaim").read_text() == ""
