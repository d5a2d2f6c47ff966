"""The whole loop on plain files, for the faults that a real kernel cannot be made to show on demand."""

import dataclasses
import shutil
import threading
import time
from types import MappingProxyType

import pytest

from memoffload.api import policy, settings
from memoffload.states import State
from memoffload_agent import errand, loop, reclaim, report, steward, tenancy
from memoffload_agent.kernel import cgroup, host
from memoffload_agent.kernel.cgroup import LOW, SWAP_MAX, ZSWAP_WRITEBACK

PSI = "some avg10=0.00 avg60=0.00 avg300=0.00 total=0"
ZEROS = ("inactive_anon", "active_file", "inactive_file", "workingset_refault_anon", "workingset_refault_file")
READINGS = {
    "memory.pressure": PSI,
    "io.pressure": PSI,
    "memory.max": "max",
    "memory.stat": "active_anon 500000000\n" + "".join(f"{key} 0\n" for key in ZEROS),
}
HOST_FILES = {
    "proc/meminfo": "MemTotal: 8000000 kB\nMemAvailable: 4000000 kB",
    "proc/vmstat": "pswpout 0",
    "proc/swaps": "heading\n/dev/swap partition 4000000 0 -2",
    "sys/module/zswap/parameters/enabled": "Y",
}


class Agent(loop.Loop):
    spec = MappingProxyType({})
    policy_name = "test"

    def assign(self, **limits):
        spec = {"selector": {}, "mode": "Enforce", "tuning": {"coldAge": "2s", "warmup": "0s"}, **self.spec}
        resolved = settings.resolve(policy.PolicySpec(**spec), "app", policy.WorkloadClass.LATENCY_CRITICAL)
        target = report.Target("app", report.Names("", "", "app", self.policy_name), resolved)
        self.order(report.Orders((target,), settings.Limits(**limits)))
        self._turn()
        return self

    def turn_until(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline
            self._steward.sentinel.sleep_until(time.monotonic() + 0.02)
            self._turn()

    @property
    def app(self):
        return self.report.containers["app"]


@pytest.fixture
def app(cgroups):
    cgroups.add("", READINGS)
    return cgroups.add("app", READINGS | {SWAP_MAX: "0"})


@pytest.fixture
def start(tmp_path, cgroups, app):
    for path, text in HOST_FILES.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text)
    paths = host.Paths(cgroups.mount, tmp_path / "lru_gen", tmp_path / "proc", tmp_path / "sys")
    return lambda state="state", **limits: Agent(paths, tmp_path / state).assign(**limits)


def test_a_write_that_never_returns_suspends_no_promise(start, app, monkeypatch):
    entered, freed = threading.Event(), threading.Event()
    monkeypatch.setattr(cgroup.Cgroup, "reclaim", lambda *_: (entered.set(), freed.wait()))
    agent = start()
    try:
        agent.turn_until(entered.is_set)
        assert app.knob(SWAP_MAX) != "0"
        app.write(ZSWAP_WRITEBACK, "1")
        monkeypatch.setattr(errand, "_STUCK", 0)
        agent.turn_until(lambda: agent.app.state is State.FAILED)
        assert "does not return" in agent.app.problem
        assert (app.knob(SWAP_MAX), app.knob(ZSWAP_WRITEBACK)) == ("0", "0")
        agent.assign(paused=True)
        assert app.knob(ZSWAP_WRITEBACK) == "1"
    finally:
        freed.set()


def test_a_fence_that_a_step_repairs_is_counted(start, app, monkeypatch):
    run = reclaim.Reclaimer.run

    def reset_first(*arguments):
        app.write(ZSWAP_WRITEBACK, "1")
        return run(*arguments)

    monkeypatch.setattr(reclaim.Reclaimer, "run", reset_first)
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


def test_a_child_that_vanishes_takes_no_fence_with_it(start, app, cgroups, monkeypatch):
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
    first.order(report.Orders((), settings.Limits()))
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


def test_in_a_shortage_a_best_effort_container_gives_at_once_and_keeps_swap_open(start, app, tmp_path, monkeypatch):
    asked = threading.Event()
    monkeypatch.setattr(cgroup.Cgroup, "reclaim", lambda *_: asked.set())
    monkeypatch.setattr(Agent, "spec", {"class": "BestEffort", "tuning": {"coldAge": "20s", "warmup": "1h"}})
    monkeypatch.setattr(steward, "_ALERT_LASTS", 0.5)
    agent = start()
    (tmp_path / "proc/meminfo").write_text("MemTotal: 8000000 kB\nMemAvailable: 300000 kB")
    agent.turn_until(asked.is_set)
    assert (agent.app.state, app.knob(LOW)) == (State.NODE_PRESSURE, "0")
    agent.turn_until(lambda: int(app.knob(SWAP_MAX)) > 100 << 20)

    (tmp_path / "proc/meminfo").write_text(HOST_FILES["proc/meminfo"])
    agent.turn_until(lambda: app.knob(SWAP_MAX) == "0" and agent.app.state is State.WARMING_UP)


@pytest.fixture
def short(start, tmp_path, monkeypatch):
    def run(tiers, **limits):
        monkeypatch.setattr(cgroup.Cgroup, "reclaim", lambda *_: None)
        monkeypatch.setattr(Agent, "spec", {"class": "BestEffort", "tiers": tiers})
        (tmp_path / "proc/meminfo").write_text("MemTotal: 8000000 kB\nMemAvailable: 300000 kB")
        agent = start(**limits)
        agent.turn_until(lambda: agent.app.state is State.NODE_PRESSURE and not agent._workers.busy)
        return agent

    return run


def test_a_container_that_fails_in_a_shortage_loses_its_loan(short, app, cgroups):
    agent = short(["Swap"])
    assert app.knob(SWAP_MAX) != "0"
    for number in range(130):
        cgroups.add(f"app/{number}")
    agent.turn_until(lambda: agent.app.state is State.FAILED)
    assert app.knob(SWAP_MAX) == "0"


@pytest.mark.parametrize(("tier", "limit"), [("Swap", {"max_node_offload": "1%"}), ("Zswap", {"max_pool": "0.3%"})])
def test_a_loan_keeps_inside_the_nodes_limits(short, app, tier, limit):
    short([tier], **limit)
    assert 0 < int(app.knob(SWAP_MAX)) < 80 << 20


def test_the_write_budget_outlasts_a_restart(start, tmp_path):
    first = start(disk_write_rate=0, disk_write_burst="8Mi")
    (tmp_path / "proc/vmstat").write_text("pswpout 1024")
    first.assign(disk_write_rate=0, disk_write_burst="8Mi")
    shutil.copytree(tmp_path / "state", tmp_path / "left")
    assert start("left", disk_write_rate=0, disk_write_burst="8Mi").report.supplies.write_budget == 4 << 20


@pytest.mark.parametrize(("policy_name", "most_mib"), [("shop/own", 18), ("of-the-cluster", 2000)])
def test_a_namespaces_own_policy_is_lent_only_half_of_its_share(short, app, monkeypatch, policy_name, most_mib):
    monkeypatch.setattr(Agent, "policy_name", policy_name)
    short(["Swap"], max_namespace_share="1%")
    assert most_mib << 17 < int(app.knob(SWAP_MAX)) < most_mib << 20


@pytest.mark.parametrize(("share", "state"), [("1%", State.POOL_BUDGET), ("75%", State.OFFLOADING)])
def test_a_namespace_that_has_its_share_of_the_pool_gets_no_more(start, app, monkeypatch, share, state):
    monkeypatch.setattr(Agent, "policy_name", "shop/own")
    monkeypatch.setattr(cgroup.Cgroup, "reclaim", lambda *_: None)
    app.write("memory.stat", f"{READINGS['memory.stat']}swapcached 0\nzswapped 20000000\nzswap 18000000\n")
    app.write("memory.swap.current", "20000000")
    agent = start(max_namespace_share=share)
    agent.turn_until(lambda: agent.app.state is state)
    assert bool(agent.app.tiers) == (state is State.OFFLOADING)


def test_the_limit_on_an_only_child_binds(start, cgroups):
    cgroups.add("app/container", READINGS | {"memory.max": "400000000"})
    agent = start()
    agent.turn_until(lambda: agent.app.state is State.MEMORY_LIMIT)
    assert agent.app.counters.requested == 0


def test_a_released_container_counts_against_its_namespace_while_its_memory_is_out(start, app, cgroups, monkeypatch):
    monkeypatch.setattr(Agent, "policy_name", "shop/own")
    monkeypatch.setattr(cgroup.Cgroup, "reclaim", lambda *_: None)
    monkeypatch.setattr(tenancy, "_REVIEW_PERIOD", 0)
    app.write("memory.stat", f"{READINGS['memory.stat']}swapcached 0\nzswapped 20000000\nzswap 18000000\n")
    app.write("memory.swap.current", "20000000")
    cgroups.add("next", READINGS)
    agent = start(max_namespace_share="1%")
    successor = dataclasses.replace(agent.app.target, where="next")
    agent.order(report.Orders((successor,), settings.Limits(max_namespace_share="1%")))
    agent._turn()
    agent.turn_until(lambda: agent.report.containers["next"].state is State.POOL_BUDGET)
    app.write("memory.swap.current", "0")
    agent.turn_until(lambda: agent.report.containers["next"].tiers)


def test_liveness_follows_the_loop(start, monkeypatch):
    agent, later = start(), time.monotonic() + 3600
    assert agent.stalled() is None
    monkeypatch.setattr(time, "monotonic", lambda: later)
    assert "has not turned" in agent.stalled()
    agent._turn()
    assert agent.stalled() is None
