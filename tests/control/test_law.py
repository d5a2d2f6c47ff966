"""The law against the simulated kernel, on workloads of known temperature."""

import dataclasses

import pytest

from memoffload.states import State
from tests.control.simulation import MIB, PAGE, PERMIT, TARGETS, Pages, Simulation, hot, zipf_tail

HALF_COLD = (hot(64), Pages(64))


def breaches(simulation, working_set_mib, since_minute=0):
    budget = TARGETS.promotion_rate * working_set_mib * MIB
    return sum(promoted > budget for promoted in simulation.minutes[since_minute:])


def test_cold_memory_leaves_in_five_minutes_and_none_comes_back():
    done = Simulation(*HALF_COLD).run(300)
    assert 0.95 * 64 * MIB <= done.offloaded <= 64 * MIB
    assert done.run(600).promoted == 0
    assert done.states[-1] is State.SETTLED


def test_nothing_leaves_before_the_cold_age_or_during_warmup():
    assert Simulation(*HALF_COLD, warmup=0).run(120).offloaded == 0
    assert Simulation(*HALF_COLD, cold_age=900).run(900).offloaded == 0
    slow = Simulation(*HALF_COLD, warmup=600).run(600)
    assert (slow.offloaded, set(slow.states)) == (0, {State.WARMING_UP})
    assert slow.run(300).offloaded > 50 * MIB


def test_a_small_cohort_goes_first():
    assert 0 < Simulation(*HALF_COLD).run(198).offloaded <= 64 * MIB / 16


def test_a_container_at_rest_is_sampled_less_often():
    settled = Simulation(*HALF_COLD).run(900)
    before = settled.samples
    assert settled.run(600).samples - before < 600 / 6 / 3


def test_observing_foretells_what_enforcing_then_offloads():
    watched = Simulation(hot(64), Pages(32, gap=20_000), Pages(32), max_offload=0.3)
    watched.permit = PERMIT._replace(enforce=False)
    foretold = watched.run(600).law.saveable()
    assert (watched.requested, set(watched.states)) == (0, {State.OBSERVING})
    watched.permit = PERMIT
    assert watched.run(900).offloaded == pytest.approx(foretold, rel=0.1)


def test_steps_shrink_with_pressure_and_stop_at_the_slo():
    def first_step(pressure):
        pressed = Simulation(hot(32), Pages(224))
        pressed.pressure = pressure
        while not pressed.requested and pressed.now < 300:
            pressed.run(6)
        return pressed.requested, pressed.states[-1]

    free, _ = first_step(0)
    assert first_step(0.00075)[0] == pytest.approx(free / 4, rel=0.01)
    assert first_step(0.0011) == (0, State.MEMORY_PRESSURE)


@pytest.mark.parametrize("period", [90, 200, 700, 1800])
def test_memory_that_returns_on_a_period_is_kept_after_its_first_return(period):
    periodic = Simulation(hot(24), Pages(16, period=period), Pages(32)).run(period + 60)
    after_first_return = periodic.promoted
    periodic.run(max(3600, 6 * period))
    assert periodic.promoted == after_first_return
    assert periodic.offloaded > 0.9 * 32 * MIB


def test_a_return_that_is_small_but_breaches_the_slo_is_learnt_too():
    periodic = Simulation(hot(96), Pages(4, period=1800), Pages(16)).run(2 * 3600 + 60)
    assert breaches(periodic, 96) == 1


def test_lukewarm_memory_is_offloaded_only_as_far_as_the_slo_pays_for():
    lukewarm = Simulation(hot(128), Pages(128, gap=6 * 3600)).run(1800)
    assert 32 * MIB < lukewarm.offloaded < 96 * MIB
    assert breaches(lukewarm, 128) == 0


def test_dormant_memory_that_is_first_in_line_leaves_without_paying_for_the_lukewarm():
    coldest_first = Simulation(Pages(64), *zipf_tail(16, 60, 600), hot(32), shuffled=False).run(420)
    assert coldest_first.offloaded > 48 * MIB
    assert breaches(coldest_first.run(900), 40) == 0


def test_a_step_ends_where_it_meets_memory_in_use():
    sandwich = Simulation(Pages(32), Pages(4, gap=240), Pages(64), hot(32), shuffled=False).run(420)
    assert sandwich.offloaded > 30 * MIB
    assert sandwich.out[sandwich.members[1]].sum() * PAGE < MIB


def test_cache_needs_no_survey_and_once_spared_is_left_in_peace():
    reader = Simulation(hot(4), Pages(96, file=True), Pages(32, period=20, file=True)).run(300)
    assert reader.dropped > 32 * MIB
    steps_taken = len(reader.run(900).steps)
    assert reader.dropped > 0.95 * 96 * MIB
    assert len(reader.restart().run(1800).steps) == steps_taken
    assert len(reader.run(1800).steps) > steps_taken


def test_when_much_comes_straight_back_the_container_rests():
    shifted = Simulation(*HALF_COLD).run(240)
    shifted.touch(shifted.members[1])
    requested = shifted.requested
    shifted.run(114)
    assert shifted.requested == requested
    assert {State.PROMOTION_RATE, State.BACKING_OFF} <= set(shifted.states)
    assert shifted.law.setbacks.ineffective_bytes == shifted.promoted > 0


def test_cache_that_is_read_stays_and_does_not_hold_anonymous_memory_back():
    mixed = Simulation(hot(64), Pages(64), Pages(32, period=20, file=True)).run(3600)
    assert mixed.offloaded > 0.9 * 64 * MIB
    assert mixed.dropped < MIB
    assert breaches(mixed, 96) == 0


def test_idle_cache_is_dropped_although_anonymous_memory_is_lukewarm():
    mixed = Simulation(hot(64), Pages(64, gap=600), Pages(64, file=True)).run(1800)
    assert mixed.dropped > 0.9 * 64 * MIB


def test_cache_that_is_read_on_a_period_comes_back_ever_more_rarely():
    cron = Simulation(hot(16), Pages(48, period=900, file=True)).run(4 * 3600)
    assert 1 <= breaches(cron, 16) <= 3


def test_lukewarm_cache_is_dropped_only_as_far_as_the_slo_pays_for():
    lukewarm = Simulation(hot(128), Pages(64), Pages(128, gap=1200, file=True)).run(3600)
    assert lukewarm.dropped > MIB
    assert lukewarm.offloaded > 0.9 * 64 * MIB
    assert breaches(lukewarm, 128, since_minute=15) == 0


def test_a_small_idle_cache_is_dropped_too():
    assert Simulation(hot(160), Pages(12, file=True)).run(1200).dropped > 10 * MIB


def test_restarts_do_not_spend_the_slo_again():
    restarted = Simulation(hot(128), Pages(128, gap=3 * 3600)).run(360)
    before = restarted.offloaded
    for _ in range(4):
        restarted.restart().run(120)
    assert 0 < restarted.offloaded < 1.25 * before


def test_a_step_may_end_after_the_cold_age_was_changed():
    changed = Simulation(*HALF_COLD).run(198)
    step = changed.steps[-1][-1]
    changed.law.retarget(dataclasses.replace(TARGETS, cold_age=30))
    changed.law.record(step, changed.reclaim(step), changed.now)
    assert changed.run(300).offloaded > 0.9 * 64 * MIB


def test_without_ages_probing_finds_the_cold_memory_and_then_keeps_inside_the_slo():
    probed = Simulation(hot(64), Pages(96), ages=False).run(600)
    assert probed.offloaded > 0.8 * 96 * MIB
    assert breaches(probed.run(3000), 64, since_minute=10) <= 1


def test_without_ages_a_period_makes_probing_ever_rarer():
    probed = Simulation(hot(32), Pages(32, period=900), ages=False).run(4 * 3600)
    assert 1 <= sum(promoted > 8 * MIB for promoted in probed.minutes) <= 3


def test_memory_that_does_not_compress_is_tried_less_and_less():
    futile = Simulation(*HALF_COLD, compressible=False).run(3600)
    assert futile.states[-1] is State.POOR_YIELD
    assert futile.requested < 16 * MIB
    assert futile.law.ceiling(futile.law.latest) == futile.offloaded


@pytest.mark.parametrize(
    ("targets", "most", "state"),
    [({"min_resident": 100 * MIB}, 28, State.MIN_RESIDENT), ({"max_offload": 0.25}, 32, State.MAX_OFFLOAD)],
)
def test_bounds_are_reached_and_not_passed(targets, most, state):
    bounded = Simulation(*HALF_COLD, **targets).run(600)
    assert (most - 1) * MIB <= bounded.offloaded <= most * MIB
    assert bounded.states[-1] is state
    assert bounded.law.ceiling(bounded.law.latest) == pytest.approx(most * MIB, abs=MIB)


def test_a_total_that_runs_backwards_is_unknown_and_stops_reclaim():
    reset = Simulation(*HALF_COLD)
    reset.stall = 5
    requested = reset.run(216).requested
    reset.stall = 0
    reset.run(6)
    assert (reset.law.harm, reset.requested) == (None, requested)
    assert reset.run(72).requested > requested


def test_a_spent_cpu_budget_stops_aging():
    starved = Simulation(*HALF_COLD)
    starved.permit = PERMIT._replace(aging=False)
    assert starved.run(600).youngest == 0
    starved.permit = PERMIT
    assert starved.run(360).offloaded > 0.9 * 64 * MIB


def test_a_restart_keeps_a_learnt_period_and_needs_no_new_warm_up():
    periodic = Simulation(hot(24), Pages(16, period=700), Pages(32)).run(900)
    promoted, cold_age = periodic.promoted, periodic.law.temperature.cold_age
    assert promoted > 8 * MIB
    assert periodic.restart().run(12).law.temperature.cold_age == cold_age > 700
    assert periodic.run(3600).promoted == promoted


def test_the_idle_histogram_is_near_the_truth():
    graded = Simulation(hot(32), Pages(16, period=300), Pages(32))
    graded.permit = PERMIT._replace(enforce=False)
    histograms = graded.run(2400).law.temperature.histograms
    idle = dict(zip(histograms.thresholds, histograms.idle, strict=True))
    assert (min(idle), max(idle)) == (120, 8 * 3600)
    assert list(idle.values()) == sorted(idle.values(), reverse=True)
    assert idle[960] == pytest.approx(32 * MIB, rel=0.1)
    assert idle[3840] == 0
