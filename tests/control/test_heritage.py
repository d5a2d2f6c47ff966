"""A new replica's head start, against the simulated kernel."""

import pytest

from memoffload.control import heritage, inputs
from memoffload.profiles import SiblingProfile
from memoffload.states import State
from tests.control.simulation import MIB, TARGETS, Pages, Simulation, hot

SIBLING = SiblingProfile(cold_age=120, offloaded=0.48, idle=0.5)


class Heir(Simulation):
    def __init__(self, *groups, inherited=SIBLING, **options):
        super().__init__(*groups, **options)
        self.head_start = heritage.HeadStart(inherited)
        self.law.retarget(self.head_start.targets(TARGETS))
        decide = self.law.decide

        def with_head_start(sample, ages, permit):
            decision = decide(sample, ages, permit)
            if self.head_start and (last := self.head_start.end(self.law, decision.state, sample, TARGETS)):
                self.head_start, decision = None, last
            return decision

        self.law.decide = with_head_start


def seconds_until(simulation, size):
    while simulation.offloaded < size and simulation.now < 900:
        simulation.run(6)
    return simulation.now


def test_it_reaches_its_siblings_saving_in_half_the_time_and_not_in_the_warm_up():
    groups = hot(64), Pages(64)
    heir = Heir(*groups).run(54)
    assert heir.offloaded == 0
    assert seconds_until(heir, 56 * MIB) <= seconds_until(Simulation(*groups), 56 * MIB) / 2
    assert heir.run(600).law.targets == TARGETS
    assert heir.promoted == 0


def test_where_more_looks_idle_than_the_sibling_found_cold_it_waits_as_usual():
    heir = Heir(hot(32), Pages(32, period=100), Pages(64))
    assert heir.run(120).offloaded == 0
    assert heir.run(600).offloaded > 56 * MIB
    assert heir.promoted == 0


@pytest.mark.parametrize("state", [State.MIN_RESIDENT, State.MAX_OFFLOAD])
def test_a_replica_that_is_still_small_keeps_its_head_start(state):
    heir = Heir(hot(2)).run(12)
    loading = inputs.Sample(heir.now + 1, 2 * MIB, 0, 0, None, 0, 0, 0, 0)
    assert heir.head_start.end(heir.law, state, loading, TARGETS) is None


def test_a_replica_that_stalls_as_it_loads_waits_and_keeps_its_head_start_for_a_while():
    heir = Heir(hot(64), Pages(64))
    heir.pressure = 0.01
    assert State.MEMORY_PRESSURE in heir.run(90).states
    assert heir.head_start
    assert heir.run(120).law.targets == TARGETS
    assert heir.offloaded == 0


@pytest.mark.parametrize("state", [State.MEMORY_PRESSURE, State.MIN_RESIDENT, State.MAX_OFFLOAD])
def test_once_it_has_offloaded_a_breach_or_a_bound_ends_the_head_start(state):
    heir = Heir(hot(64), Pages(64)).run(12)
    sample = inputs.Sample(heir.now + 1, 120 * MIB, 0, 8 * MIB, None, 0, 0, 0, 0)
    assert heir.head_start.end(heir.law, state, sample, TARGETS)
    assert heir.law.targets == TARGETS


def test_without_page_ages_it_waits_as_usual():
    assert Heir(hot(64), Pages(64), ages=False).run(12).law.targets == TARGETS


def test_it_starts_with_the_longer_cold_age_that_its_sibling_had_to_learn():
    groups = hot(32), Pages(48, period=400), Pages(48)
    heir = Heir(*groups, inherited=SiblingProfile(960, 0.37, 0.37)).run(1800)
    assert Simulation(*groups).run(1800).promoted > 16 * MIB
    assert heir.promoted == 0
    assert heir.offloaded > 40 * MIB
