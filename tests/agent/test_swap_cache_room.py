"""Pages that are in RAM can hold swap slots: after a fork, and on their way to the disk."""

import select
import shutil
from datetime import UTC, datetime

import pytest

from memoffload_agent.kernel import memory_events
from memoffload_agent.loop import Loop
from tests.agent.made_up_memory import MIB
from tests.agent.made_up_node import wait_for


@pytest.fixture
def memory(kernel):
    return kernel.add(limit=100 * MIB)


@pytest.fixture
def agent(kernel, memory):
    return kernel.outgrow()


def child_reads(memory, size):
    """The kernel makes room with other pages, and each of those takes a new slot."""
    memory.read_ahead([range(size)])
    memory.swap_out(size)


def test_every_page_gets_a_slot_until_the_swap_cache_is_empty_again(agent, memory):
    allowance = memory.swap_limit
    child_reads(memory, 4 * MIB)
    agent.turn_until(lambda: memory.swap_limit > memory.anon + memory.out)
    memory.fault_in([range(memory.cached)])
    agent.turn_until(lambda: memory.swap_limit == allowance)


@pytest.mark.parametrize("limit", [400 * MIB, "max"])
def test_a_container_with_room_under_its_limit_gets_none(agent, memory, limit):
    allowance, agent.node.overrides = memory.swap_limit, {"recall_until": datetime.max.replace(tzinfo=UTC)}
    memory.cgroup.write("memory.max", str(limit))
    child_reads(memory, 4 * MIB)
    agent.assign().run_for(70)
    assert memory.swap_limit == allowance


@pytest.mark.parametrize(("growth", "is_wide"), [(0, False), (40 * MIB, True)])
def test_with_the_disk_allowed_it_is_given_as_soon_as_the_limit_is_outgrown(kernel, memory, growth, is_wide):
    kernel.node.spec = {"tiers": ["Swap"]}
    agent = kernel.offload()
    memory.grow(growth)
    agent.run_for(7)
    assert (memory.swap_limit > memory.anon + memory.out) == is_wide


def test_a_leak_that_forks_gets_no_further_slot_and_its_allowance_does_not_grow(agent, memory):
    child_reads(memory, 4 * MIB)
    agent.turn_until(lambda: memory.swap_limit > memory.anon + memory.out)
    memory.swap_out(48 * MIB)
    memory.grow(40 * MIB)
    agent.turn_until(lambda: memory.swap_limit == memory.out + memory.cached)
    agent.run_for(70)
    assert memory.swap_limit == memory.out + memory.cached


def test_a_released_container_gets_it_too_and_a_successor_keeps_it(agent, memory, made_up):
    agent.assign(cgroups=())
    child_reads(memory, 4 * MIB)
    agent.turn_until(lambda: memory.swap_limit > memory.anon + memory.out)
    state = shutil.copytree(made_up.directory / "state", made_up.directory / "left")
    for held in agent.loop._services.held:
        held.cgroup.release()
    Loop(made_up.paths, state, clock=made_up.clock)
    assert memory.swap_limit > memory.anon + memory.out


def test_reaching_the_limit_makes_room_without_the_loop(agent, memory, monkeypatch):
    monkeypatch.setattr(memory_events.MemoryEvents, "CHANGED", select.POLLIN)  # A plain file always signals that.
    held = agent.loop._services.held
    child_reads(memory, 4 * MIB)
    held.start_watching()
    try:
        wait_for(lambda: int(memory.cgroup.knob("memory.swap.max") or 0) > memory.anon + memory.out)
    finally:
        held.stop_watching()
