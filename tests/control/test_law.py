import dataclasses

import pytest
from hypothesis import given
from hypothesis import strategies as st

from memoffload.control import cold_age, inputs, law, pacing
from memoffload.control.steps import State
from tests.control.simulation import MIB, PERMIT, TARGETS, Simulation

HALF_COLD = {1: 128, None: 128}


def test_cold_memory_leaves_and_none_comes_back():
    done = Simulation(HALF_COLD).run(300)
    assert 0.95 * 128 * MIB <= done.offloaded <= 128 * MIB
    assert done.run(600).promoted == 0
    assert done.states[-1] is State.SETTLED


def test_nothing_leaves_before_the_cold_age_or_during_warmup():
    assert Simulation(HALF_COLD, warmup=0).run(120).offloaded == 0
    slow = Simulation(HALF_COLD, warmup=600).run(600)
    assert (slow.offloaded, set(slow.states)) == (0, {State.WARMING_UP})
    assert slow.run(300).offloaded > 100 * MIB


def test_a_small_cohort_goes_first():
    assert 0 < Simulation(HALF_COLD).run(180).offloaded <= 8 * MIB


def test_observing_measures_cold_memory_and_offloads_none():
    watched = Simulation(HALF_COLD)
    watched.permit = PERMIT._replace(enforce=False)
    watched.run(300)
    assert (watched.law.cold.anon, watched.requested, set(watched.states)) == (128 * MIB, 0, {State.OBSERVING})


def test_steps_shrink_with_pressure_and_stop_at_the_slo():
    def first_large_step(pressure):
        pressed = Simulation({1: 128, None: 1024})
        pressed.pressure = pressure
        while not pressed.requested and pressed.now < 300:
            pressed.run(6)
        return pressed.requested, pressed.states[-1]

    free, _ = first_large_step(0)
    assert first_large_step(0.00075)[0] == pytest.approx(free / 4, rel=0.01)
    assert first_large_step(0.0011) == (0, State.MEMORY_PRESSURE)


@pytest.mark.parametrize("period", [90, 200, 700, 1800])
def test_memory_that_returns_on_a_period_is_learnt_and_the_rest_still_leaves(period):
    periodic = Simulation({1: 32, period: 32, None: 64}).run(period + 60)
    after_first_return = periodic.promoted
    periodic.run(max(3600, 5 * period))
    assert periodic.promoted - after_first_return < 3 * MIB  # At most a first cohort is lost to trying again.
    assert periodic.offloaded > 0.9 * 64 * MIB


def test_without_ages_probing_finds_the_cold_memory_and_backs_off():
    probed = Simulation(HALF_COLD, ages=False).run(900)
    assert probed.offloaded > 0.8 * 128 * MIB
    assert State.BACKING_OFF in probed.run(600).states
    before = probed.promoted
    assert (probed.run(3600).promoted - before) / 60 < TARGETS.promotion_rate * 128 * MIB


def test_memory_that_does_not_compress_is_tried_less_and_less():
    futile = Simulation(HALF_COLD, compressible=False).run(3600)
    assert futile.states[-1] is State.POOR_YIELD
    assert futile.requested < 16 * MIB


@pytest.mark.parametrize(
    ("targets", "most", "state"),
    [({"min_resident": 200 * MIB}, 56, State.MIN_RESIDENT), ({"max_offload": 0.25}, 64, State.MAX_OFFLOAD)],
)
def test_bounds_are_reached_and_not_passed(targets, most, state):
    bounded = Simulation(HALF_COLD, **targets).run(600)
    assert (most - 1) * MIB <= bounded.offloaded <= most * MIB
    assert bounded.states[-1] is state


def test_a_total_that_runs_backwards_is_unknown_and_stops_reclaim():
    reset = Simulation(HALF_COLD)
    reset.stall = 5
    requested = reset.run(252).requested
    reset.stall = 0
    reset.run(6)
    assert (reset.law.harm, reset.requested) == (None, requested)
    assert reset.run(6).requested > requested


ticks = st.tuples(st.integers(0, 1 << 32), st.sampled_from([0, 0, 0, 0.004, 0.007]), st.sampled_from([0, 0, 0, MIB]))


@given(st.lists(ticks, min_size=20, max_size=60), st.booleans(), st.integers(0, 1 << 31), st.floats(0, 1))
def test_no_step_above_an_slo_or_past_a_bound(history, has_ages, min_resident, max_offload):
    targets = dataclasses.replace(TARGETS, cold_age=12, warmup=0, min_resident=min_resident, max_offload=max_offload)
    subject, stall, promoted = law.Law(targets), 0, 0
    for index, (resident, stalled, came_back) in enumerate(history):
        stall, promoted = stall + stalled, promoted + came_back
        sample = inputs.Sample(6.0 * index, resident, 0, 64 * MIB, None, 0, stall, promoted, 0)
        ages = (inputs.Generation(-100, resident // 2, 0),) if has_ages else None
        if step := subject.decide(sample, ages, PERMIT).step:
            assert stalled / 6 < targets.io_pressure
            assert came_back < targets.promotion_rate * max(resident, 16 * MIB)
            assert resident - step.ceiling >= min_resident
            assert sample.offloaded + step.ceiling <= max_offload * (resident + sample.offloaded)


def test_cold_age_is_a_percentile_of_the_past_day():
    def after(percentile, *rounds):
        age = cold_age.ColdAge(120)
        for best, minutes in rounds:
            age.end_round(best, minutes * 60)
        age.update(percentile, 0)
        return age.seconds

    assert after(95, (2, 6), (0, 94)) == 480
    assert after(90, (2, 6), (0, 94)) == 120
    assert after(90, (0, 99), (3, 1)) == 960
    assert after(100, (2, 6), (0, 24 * 60)) == 120
    assert after(100, (99, 1)) == cold_age.LONGEST


def test_backoff_doubles_and_is_forgiven():
    rest = pacing.Backoff()
    rest.trip(0, 10)
    rest.trip(11, 10)
    assert (rest.active(30), rest.active(31)) == (True, False)
    rest.trip(1000, 10)
    assert not rest.active(1010)
