"""A child that reads its parent's offloaded pages leaves them their swap slots."""

import select
import shutil

import pytest

from memoffload_agent.kernel import memory_events
from memoffload_agent.loop import Loop
from tests.agent.made_up_memory import MIB
from tests.agent.test_allowance import memory, outgrown, wait_for  # noqa: F401

pytestmark = pytest.mark.usefixtures("outgrown")


@pytest.fixture
def allowance(outgrown, memory):  # noqa: F811
    return memory.swap_limit


@pytest.fixture
def app(memory, allowance):  # noqa: F811
    return memory


@pytest.fixture
def agent(outgrown):  # noqa: F811
    return outgrown


def child_reads(app, size):
    """The kernel makes room with other pages, and each of those takes a new slot."""
    app.read_ahead([range(size)])
    app.swap_out(size)


def test_every_page_gets_a_slot_until_the_child_has_gone_and_its_slots_are_free(agent, app, allowance):
    app.fork()
    child_reads(app, 4 * MIB)
    agent.turn_until(lambda: app.swap_limit > app.anon + app.out)
    app.cgroups.add("app", {"cgroup.procs": 7})
    agent.turn_until(lambda: app.swap_limit < app.anon)
    assert app.swap_limit >= allowance + app.cached
    app.fault_in([range(app.cached)])
    agent.turn_until(lambda: app.swap_limit == allowance)


@pytest.mark.parametrize(("forks", "limit"), [(False, 100 * MIB), (True, 400 * MIB), (True, "max")])
def test_one_process_gets_none_and_nor_does_a_container_with_room(agent, app, allowance, forks, limit):
    app.cgroup.write("memory.max", str(limit))
    if forks:
        app.fork()
    child_reads(app, 4 * MIB)
    agent.assign(paused=False).run_for(70)
    assert app.swap_limit <= allowance + MIB


def test_a_leak_that_forks_gets_no_further_slot_and_its_allowance_does_not_grow(agent, app):
    app.fork()
    child_reads(app, 4 * MIB)
    agent.turn_until(lambda: app.swap_limit > app.anon + app.out)
    app.swap_out(40 * MIB)
    app.grow(30 * MIB)
    agent.turn_until(lambda: app.swap_limit == app.out + app.cached)
    agent.run_for(70)
    assert app.swap_limit == app.out + app.cached


def test_a_released_container_gets_it_too_and_a_successor_keeps_it(agent, app, made_up):
    agent.assign(cgroups=())
    app.fork()
    child_reads(app, 4 * MIB)
    agent.turn_until(lambda: app.swap_limit > app.anon + app.out)
    state = shutil.copytree(made_up.directory / "state", made_up.directory / "left")
    for held in agent.loop._services.held:
        held.cgroup.release()
    Loop(made_up.paths, state, clock=made_up.clock)
    assert app.swap_limit > app.anon + app.out


def test_reaching_the_limit_makes_room_without_the_loop(agent, app, monkeypatch):
    monkeypatch.setattr(memory_events.MemoryEvents, "CHANGED", select.POLLIN)  # A plain file always signals that.
    held = agent.loop._services.held
    held.start_watching()
    try:
        app.fork()
        child_reads(app, 4 * MIB)
        wait_for(lambda: app.cgroup.knob("memory.swap.max") and app.swap_limit > app.anon + app.out)
    finally:
        held.stop_watching()
