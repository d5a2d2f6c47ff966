"""The controller against the simulated kernel, on workloads whose accesses are known."""

import dataclasses

import pytest

from bench.simulator.pages import Pages, hot, zipf_tail
from bench.simulator.simulation import CONSTRAINTS, MIB, TARGETS, Simulation
from memoffload.control.parameters import DEFAULTS
from memoffload.states import State
from memoffload.units import PAGE

HALF_COLD = (hot(64), Pages(64))


def breaches(simulation, working_set_mib, since_minute=0):
    budget = TARGETS.promotion_rate * working_set_mib * MIB
    return sum(refaulted > budget for refaulted in simulation.minutes[since_minute:])


def test_cold_memory_leaves_in_five_minutes_and_none_comes_back():
    done = Simulation(*HALF_COLD).run(300)
    assert 0.95 * 64 * MIB <= done.offloaded <= 64 * MIB
    assert done.run(600).refaulted == 0
    assert done.states[-1] is State.SETTLED


def test_nothing_leaves_before_the_cold_age_or_during_warmup():
    assert Simulation(*HALF_COLD, warmup=0).run(120).offloaded == 0
    assert Simulation(*HALF_COLD, cold_age=900).run(900).offloaded == 0
    slow = Simulation(*HALF_COLD, warmup=600).run(600)
    assert (slow.offloaded, set(slow.states)) == (0, {State.WARMING_UP})
    assert slow.run(300).offloaded > 50 * MIB


def test_a_small_share_goes_first():
    assert 0 < Simulation(*HALF_COLD).run(198).offloaded <= 64 * MIB / 16


def test_a_container_at_rest_is_sampled_less_often():
    settled = Simulation(*HALF_COLD).run(900)
    before = settled.samples
    assert settled.run(600).samples - before < 600 / 6 / 3


def test_observing_foretells_what_enforcing_then_offloads():
    watched = Simulation(hot(64), Pages(32, gap=20_000), Pages(32), max_offload=0.3)
    watched.constraints = CONSTRAINTS._replace(enforce=False)
    foretold = watched.run(600).snapshot.saveable
    assert (watched.requested, set(watched.states)) == (0, {State.OBSERVING})
    watched.constraints = CONSTRAINTS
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
    after_first_return = periodic.refaulted
    periodic.run(max(3600, 6 * period))
    assert periodic.refaulted == after_first_return
    assert periodic.offloaded > 0.9 * 32 * MIB


def test_a_reaccess_that_is_small_but_breaches_the_slo_is_learnt_too():
    periodic = Simulation(hot(96), Pages(4, period=1800), Pages(16)).run(2 * 3600 + 60)
    assert breaches(periodic, 96) == 1


def test_warm_memory_is_offloaded_only_as_far_as_the_slo_allows():
    warm = Simulation(hot(128), Pages(128, gap=6 * 3600)).run(1800)
    assert 32 * MIB < warm.offloaded < 96 * MIB
    assert breaches(warm, 128) == 0


def test_dormant_memory_that_is_first_in_line_leaves_although_warm_memory_follows():
    coldest_first = Simulation(Pages(64), *zipf_tail(16, 60, 600, part=1), hot(32, part=2)).run(420)
    assert coldest_first.offloaded > 48 * MIB
    assert breaches(coldest_first.run(900), 40) == 0


def test_a_step_ends_where_it_meets_memory_in_use_and_the_next_pass_over_it():
    sandwich = Simulation(Pages(32), Pages(4, gap=240, part=1), Pages(64, part=2), hot(32, part=3)).run(840)
    assert sandwich.offloaded > 90 * MIB
    assert sandwich.out[sandwich.members[1]].sum() * PAGE < MIB


def test_cache_needs_no_scan_and_is_left_alone_once_the_kernel_has_skipped_it():
    reader = Simulation(hot(4), Pages(96, file=True), Pages(32, period=20, file=True)).run(300)
    assert reader.dropped > 32 * MIB
    steps_taken = len(reader.run(900).steps)
    assert reader.dropped > 0.95 * 96 * MIB
    assert len(reader.restart().run(1800).steps) == steps_taken
    assert len(reader.run(1800).steps) > steps_taken


def test_when_much_comes_straight_back_the_container_backs_off():
    shifted = Simulation(*HALF_COLD).run(240)
    shifted.touch(shifted.members[1])
    requested = shifted.requested
    shifted.run(114)
    assert shifted.requested == requested
    assert {State.PROMOTION_RATE, State.BACKING_OFF} <= set(shifted.states)
    assert shifted.snapshot.ineffective_bytes == shifted.refaulted > 0


def test_cache_that_is_read_stays_and_does_not_hold_anonymous_memory_back():
    mixed = Simulation(hot(64), Pages(64), Pages(32, period=20, file=True)).run(3600)
    assert mixed.offloaded > 0.9 * 64 * MIB
    assert mixed.dropped < MIB
    assert breaches(mixed, 96) == 0


def test_idle_cache_is_dropped_although_anonymous_memory_is_warm():
    mixed = Simulation(hot(64), Pages(64, gap=600), Pages(64, file=True)).run(1800)
    assert mixed.dropped > 0.9 * 64 * MIB


def test_cache_that_is_read_on_a_period_comes_back_ever_more_rarely():
    cron = Simulation(hot(16), Pages(48, period=900, file=True)).run(4 * 3600)
    assert 1 <= breaches(cron, 16) <= 3


def test_warm_cache_is_dropped_only_as_far_as_the_slo_allows():
    warm = Simulation(hot(128), Pages(64), Pages(128, gap=1200, file=True)).run(3600)
    assert warm.dropped > MIB
    assert warm.offloaded > 0.9 * 64 * MIB
    assert breaches(warm, 128, since_minute=15) == 0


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
    changed.controller.retarget(dataclasses.replace(TARGETS, cold_age=30))
    changed.controller.learn(step, changed.reclaim(step), changed.now)
    assert changed.run(300).offloaded > 0.9 * 64 * MIB


def test_without_ages_blind_probing_finds_the_cold_memory_and_then_keeps_inside_the_slo():
    blind = Simulation(hot(64), Pages(96), ages=False).run(600)
    assert blind.offloaded > 0.8 * 96 * MIB
    assert breaches(blind.run(3000), 64, since_minute=10) <= 1


def test_without_ages_a_period_makes_blind_probing_ever_rarer():
    blind = Simulation(hot(32), Pages(32, period=900), ages=False).run(4 * 3600)
    assert 1 <= sum(refaulted > 8 * MIB for refaulted in blind.minutes) <= 3


def test_memory_that_does_not_compress_is_tried_less_and_less():
    futile = Simulation(hot(64), Pages(64, compressible=False)).run(3600)
    assert futile.states[-1] is State.POOR_YIELD
    assert futile.requested < 16 * MIB
    assert futile.snapshot.ceiling == futile.offloaded


@pytest.mark.parametrize(
    ("targets", "most", "state"),
    [({"min_resident": 100 * MIB}, 28, State.MIN_RESIDENT), ({"max_offload": 0.25}, 32, State.MAX_OFFLOAD)],
)
def test_bounds_are_reached_and_not_passed(targets, most, state):
    bounded = Simulation(*HALF_COLD, **targets).run(600)
    assert (most - 1) * MIB <= bounded.offloaded <= most * MIB
    assert bounded.states[-1] is state
    assert bounded.snapshot.ceiling == pytest.approx(most * MIB, abs=MIB)


def test_a_total_that_runs_backwards_is_unknown_and_stops_reclaim():
    reset = Simulation(*HALF_COLD)
    reset.stall = 5
    requested = reset.run(216).requested
    reset.stall = 0
    reset.run(6)
    assert (reset.snapshot.rates, reset.requested) == (None, requested)
    assert reset.run(72).requested > requested


def test_a_spent_cpu_budget_stops_aging():
    starved = Simulation(*HALF_COLD)
    starved.constraints = CONSTRAINTS._replace(aging=False)
    assert starved.run(600).youngest == 0
    starved.constraints = CONSTRAINTS
    assert starved.run(360).offloaded > 0.9 * 64 * MIB


def test_a_restart_keeps_a_learnt_period_and_needs_no_new_warm_up():
    periodic = Simulation(hot(24), Pages(16, period=700), Pages(32)).run(900)
    refaulted, cold_age = periodic.refaulted, periodic.snapshot.cold_age
    assert refaulted > 8 * MIB
    assert periodic.restart().run(12).snapshot.cold_age == cold_age > 700
    assert periodic.run(3600).refaulted == refaulted


def test_the_idle_histogram_is_near_the_truth():
    graded = Simulation(hot(32), Pages(16, period=300), Pages(32))
    graded.constraints = CONSTRAINTS._replace(enforce=False)
    snapshot = graded.run(2400).snapshot
    idle = dict(zip(snapshot.thresholds, snapshot.idle_histogram, strict=True))
    assert (min(idle), max(idle)) == (120, 8 * 3600)
    assert list(idle.values()) == sorted(idle.values(), reverse=True)
    assert idle[960] == pytest.approx(32 * MIB, rel=0.1)
    assert idle[3840] == 0


def test_a_mechanism_can_be_switched_off_by_its_parameter():
    no_ramp = dataclasses.replace(DEFAULTS, first_round_share=1, steps_per_round=1)
    assert Simulation(*HALF_COLD, parameters=no_ramp).run(198).offloaded > 60 * MIB


def test_a_snapshot_cannot_be_changed_and_does_not_change():
    running = Simulation(*HALF_COLD).run(200)
    snapshot, text = running.snapshot, repr(running.snapshot)
    with pytest.raises(AttributeError):
        snapshot.cold_age = 0
    assert repr(running.run(300).snapshot) != repr(snapshot) == text


def test_the_refaults_of_a_long_pause_are_not_taken_for_one_minutes():
    paused = Simulation(hot(128), Pages(128, gap=6 * 3600)).run(1800)
    for _ in range(2 * 3600 // 6):
        paused.use(6)
    assert breaches(paused, 128) == 0
    assert paused.run(6).controller.checkpoint().burst_hold.at(paused.now) == 0
    assert State.PROMOTION_RATE not in paused.run(120).states


@pytest.mark.parametrize("ages", [True, False])
def test_the_nodes_limit_on_swap_does_not_keep_cache(ages):
    limited = Simulation(hot(32), Pages(32), Pages(96, file=True), ages=ages)
    limited.constraints = limited.constraints._replace(node_room=0)
    assert limited.run(1800).dropped > 0.8 * 96 * MIB
    assert (limited.offloaded, limited.states[-1]) == (0, State.NODE_LIMIT)
