"""Pages that are in RAM can hold swap slots: after a fork, and on their way to the disk."""

import select
from datetime import UTC, datetime
from pathlib import Path

import pytest

from memoffload_agent.container import swap_cache_room
from memoffload_agent.kernel import memory_events, usage
from memoffload_agent.kernel.limits import LimitReader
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


def test_a_leak_that_forks_gets_no_further_slot_and_its_allowance_does_not_grow(leaking, memory):
    leaking.turn_until(lambda: memory.swap_limit == memory.out + memory.cached)
    leaking.run_for(70)
    assert memory.swap_limit == memory.out + memory.cached


def settings_of(agent):
    (held,) = agent.loop._services.held
    return held.settings


def adjust(agent, used):
    settings = settings_of(agent)
    swap_cache_room.adjust(settings, used, lambda: LimitReader(agent.node.cgroups).binding(settings.members))


@pytest.fixture
def leaking(agent, memory):
    """It has been given slots, and has passed its limit plus its allowance with them."""
    child_reads(memory, 4 * MIB)
    agent.turn_until(lambda: memory.swap_limit > memory.anon + memory.out)
    memory.swap_out(48 * MIB)
    memory.grow(40 * MIB)
    return agent


def test_what_a_leak_takes_while_its_swap_is_being_closed_is_not_granted(leaking, memory):
    settings = settings_of(leaking)
    granted = settings.allowed_offloaded
    adjust(leaking, usage.read(memory.cgroup))
    memory.out += 8 * MIB
    memory.show()
    settings.cover(usage.read(memory.cgroup))
    assert settings.allowed_offloaded == granted


def test_in_a_shortage_a_leak_is_left_and_granted_the_headroom_alone(leaking, memory):
    settings = settings_of(leaking)
    granted = settings.allowance.offloaded
    settings.keep_swap_open(4 * MIB)
    adjust(leaking, usage.read(memory.cgroup))
    assert memory.swap_limit == memory.out + memory.cached + 4 * MIB
    settings.keep_swap_open(0)
    assert settings.allowance.offloaded == granted + 4 * MIB


def test_a_reading_from_before_a_fork_takes_no_slot_away(agent, memory):
    before = usage.read(memory.cgroup)
    child_reads(memory, 4 * MIB)
    adjust(agent, usage.read(memory.cgroup))
    adjust(agent, before)
    assert memory.swap_limit > memory.anon + memory.out


def test_a_released_container_gets_it_too_and_a_successor_keeps_it(agent, memory):
    agent.assign(cgroups=())
    child_reads(memory, 4 * MIB)
    agent.turn_until(lambda: memory.swap_limit > memory.anon + memory.out)
    agent.successor()
    assert memory.swap_limit > memory.anon + memory.out


@pytest.mark.parametrize("is_successor", [False, True])
def test_reaching_the_limit_makes_room_without_the_loop(agent, memory, monkeypatch, is_successor):
    monkeypatch.setattr(memory_events.MemoryEvents, "CHANGED", select.POLLIN)  # A plain file always signals that.
    held = (agent.successor() if is_successor else agent).loop._services.held
    child_reads(memory, 4 * MIB)
    held.start_watching()
    try:
        wait_for(lambda: int(memory.cgroup.knob("memory.swap.max") or 0) > memory.anon + memory.out)
    finally:
        held.stop_watching()


def test_a_sibling_at_its_own_limit_does_not_wake_the_watcher(kernel):
    kernel.add("pod/app", limit=100 * MIB)
    kernel.node.cgroups.add("pod", {"memory.events": "max 0", "memory.events.local": "max 0"})
    (watch,) = kernel.offload(["pod/app"]).loop._services.held._limit_watcher._watches.values()
    opened = [Path(f"/proc/self/fd/{each.fileno()}").readlink() for each in watch.events]
    mount = kernel.node.cgroups.mount
    assert opened == [mount / "pod/app/memory.events", mount / "pod/memory.events.local"]
