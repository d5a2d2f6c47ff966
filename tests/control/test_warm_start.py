"""A new replica's warm start, against the simulated kernel."""

import pytest

from bench.simulator.pages import Pages, hot
from bench.simulator.simulation import MIB, TARGETS, Simulation
from memoffload.control import visible_state
from memoffload.control.actions import Decision
from memoffload.control.observations import Sample
from memoffload.control.parameters import DEFAULTS
from memoffload.control.warm_start import WarmStart
from memoffload.profiles import SiblingProfile
from memoffload.states import State

SIBLING = SiblingProfile(cold_age=120, offloaded=0.48, idle=0.5)


def new_replica(*groups, sibling=SIBLING, **options):
    return Simulation(*groups, sibling=sibling, **options)


def goes_on(replica, state, sample):
    return WarmStart(SIBLING, DEFAULTS).goes_on(TARGETS, sample, Decision(held_by=state), replica.snapshot)


def seconds_until(simulation, size):
    while simulation.offloaded < size and simulation.now < 900:
        simulation.run(6)
    return simulation.now


def test_it_reaches_its_siblings_saving_in_half_the_time_and_not_in_the_warm_up():
    groups = hot(64), Pages(64)
    replica = new_replica(*groups).run(54)
    assert replica.offloaded == 0
    assert seconds_until(replica, 56 * MIB) <= seconds_until(Simulation(*groups), 56 * MIB) / 2
    assert replica.run(600).snapshot.targets == TARGETS
    assert replica.refaulted == 0


@pytest.mark.parametrize("cold_age", [120, 480])
@pytest.mark.parametrize("idle", [0.5, 0.75])
def test_it_is_not_called_settled_before_all_its_idle_memory_has_left(cold_age, idle):
    replica = new_replica(hot(32), Pages(96), sibling=SiblingProfile(cold_age=cold_age, offloaded=0.48, idle=idle))
    out_when_settled = []
    for _ in range(200):
        state = replica.run(12).states[-1]
        if visible_state.unless_more_will_leave(state, replica.snapshot, has_tier=True) is State.SETTLED:
            out_when_settled.append(replica.offloaded)
    assert min(out_when_settled) > 90 * MIB


def test_the_time_that_a_replica_takes_to_load_does_not_use_up_its_warm_start():
    def seconds_after_loading(**options):
        replica = Simulation(hot(4), **options)
        for mib in (4, 8, 16, 32):
            replica.run(42).allocate(hot(mib))
        loaded = replica.allocate(Pages(64)).now
        return seconds_until(replica, 56 * MIB) - loaded

    assert seconds_after_loading(sibling=SIBLING) <= seconds_after_loading() / 2


def test_a_replica_that_grows_slowly_does_not_keep_its_warm_start():
    replica = new_replica(hot(64), Pages(64))
    for _ in range(4):
        replica.run(48).allocate(hot(4))
    assert not replica.snapshot.in_warm_start


def test_where_more_looks_idle_than_the_sibling_found_cold_it_waits_as_usual():
    replica = new_replica(hot(32), Pages(32, period=100), Pages(64))
    assert replica.run(120).offloaded == 0
    assert replica.run(600).offloaded > 56 * MIB
    assert replica.refaulted == 0


@pytest.mark.parametrize("state", [State.MIN_RESIDENT, State.MAX_OFFLOAD])
def test_a_replica_that_is_still_small_keeps_its_warm_start(state):
    replica = new_replica(hot(2)).run(12)
    loading = Sample(replica.now + 1, 2 * MIB, 0, 0, None, 0, 0, 0, 0)
    assert goes_on(replica, state, loading)


def test_a_replica_that_stalls_as_it_loads_waits_and_keeps_its_warm_start_for_a_while():
    replica = new_replica(hot(64), Pages(64))
    replica.pressure = 0.01
    assert State.MEMORY_PRESSURE in replica.run(90).states
    assert replica.snapshot.in_warm_start
    assert replica.run(120).snapshot.targets == TARGETS
    assert replica.offloaded == 0


@pytest.mark.parametrize("state", [State.MEMORY_PRESSURE, State.MIN_RESIDENT, State.MAX_OFFLOAD])
def test_once_it_has_offloaded_a_breach_or_a_bound_ends_the_warm_start(state):
    replica = new_replica(hot(64), Pages(64)).run(12)
    sample = Sample(replica.now + 1, 120 * MIB, 0, 8 * MIB, None, 0, 0, 0, 0)
    assert goes_on(replica, State.SETTLED, sample)
    assert not goes_on(replica, state, sample)


def test_without_page_ages_it_waits_as_usual():
    assert new_replica(hot(64), Pages(64), ages=False).run(12).snapshot.targets == TARGETS


def test_it_starts_with_the_longer_cold_age_that_its_sibling_had_to_learn():
    groups = hot(32), Pages(48, period=400), Pages(48)
    replica = new_replica(*groups, sibling=SiblingProfile(960, 0.37, 0.37)).run(1800)
    assert Simulation(*groups).run(1800).refaulted > 16 * MIB
    assert replica.refaulted == 0
    assert replica.offloaded > 40 * MIB


def test_it_lasts_longer_where_the_replica_would_then_wait_for_a_long_cold_age():
    replica = new_replica(hot(64), Pages(64), sibling=SIBLING._replace(cold_age=960))
    replica.pressure = 0.01
    replica.run(200).pressure = 0
    assert seconds_until(replica, 56 * MIB) < 400


@pytest.mark.parametrize(("setpoint", "expected"), [(MIB, False), (16 * MIB, True)])
def test_it_may_look_idler_than_its_sibling_by_what_the_slo_could_bear(setpoint, expected):
    replica = new_replica(hot(64), Pages(64)).run(12)
    sample = Sample(replica.now + 1, 48 * MIB, 0, 80 * MIB, None, 0, 0, 0, 0)
    snapshot, decision = replica.snapshot._replace(setpoint=setpoint), Decision(held_by=State.SETTLED)
    assert WarmStart(SIBLING, DEFAULTS).goes_on(TARGETS, sample, decision, snapshot) == expected


def test_a_node_that_is_short_ends_the_warm_start():
    replica = new_replica(hot(64), Pages(64)).run(12)
    assert replica.snapshot.in_warm_start
    replica.constraints = replica.constraints._replace(under_pressure=True)
    assert replica.run(12).snapshot.targets == TARGETS
