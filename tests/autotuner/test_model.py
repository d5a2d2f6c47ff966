import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.simulator.simulation import MIB, TARGETS
from e2e.support import synthetic_fleet
from memoffload.control.idle.estimator import IdleEstimator
from memoffload.control.parameters import DEFAULTS
from memoffload_autotuner import calibration, model, trace_store, traces

THRESHOLDS = synthetic_fleet.THRESHOLDS
WORKING_SET = 1000 * MIB
BUDGET = WORKING_SET * TARGETS.promotion_rate  # A minute.
IDLE = np.array([900, 800, 700, 600, 500, 400, 300, 200, 100]) * MIB
ALWAYS = model.TimeRange(0, 1e9)
BOLD = (120, 50, 0)


def refaults(best):
    """Bytes a minute: twice the budget below that rung, and half of it from there on."""
    return [BUDGET * (2 if rung < best else 0.5) for rung in range(len(THRESHOLDS))]


def trace(*containers, idle=IDLE, achieved=np.nan, under=BOLD, **changed):
    """Each container is its best rung at each step. `achieved` is the MiB that the agent saved, with `under`."""
    shape = len(containers), len(containers[0])
    times = 300.0 * np.arange(1, shape[1] + 1)
    plain = {"working_set": WORKING_SET, "promotion_slo": TARGETS.promotion_rate, "pressure": 0, "ceiling": 1e12}
    plain |= {"saving_ratio": 1, "dropped_cache": 0, "managed_seconds": times} | changed
    readings = traces.Readings(
        **{name: np.broadcast_to(np.array(value, float), shape) for name, value in plain.items()},
        idle=np.broadcast_to(idle, (*shape, len(IDLE))),
        promotions=np.array([[refaults(best) for best in each] for each in containers]) / 60,
    )
    built = traces.build([f"pod-{each}" for each in range(shape[0])], times, 300, THRESHOLDS, readings)
    outcomes = np.broadcast_to(np.array(achieved) * MIB, shape), np.broadcast_to(under, (*shape, 3))
    return calibration.calibrated(built, readings, calibration.Outcomes(*outcomes))


def saved(played, settings=BOLD):
    return np.round(model.play(played, settings)[0] / MIB).tolist()


@given(
    st.lists(st.tuples(st.integers(0, len(THRESHOLDS) - 1), st.integers(1, 120)), min_size=1, max_size=8),
    st.integers(120, 8 * 3600),
    st.integers(50, 100),
    st.integers(0, 7200),
)
def test_the_model_chooses_the_cold_age_that_the_agent_would(runs, cold_age, percentile, warmup):
    bests = [best for best, length in runs for _ in range(length)]
    targets = dataclasses.replace(TARGETS, cold_age=cold_age, percentile=percentile)
    estimator, expected = IdleEstimator(targets, DEFAULTS), []
    for step, best in enumerate(bests):
        estimator.histograms.reaccessed = [tuple(refaults(best))]
        for minute in range(5):
            estimator.choose_cold_age(BUDGET, 300 * step + 60 * minute)
        expected.append(estimator.cold_age if 300 * (step + 1) >= warmup else math.inf)
    assert model.cold_ages(trace(bests[::-1], bests), (cold_age, percentile, warmup))[len(bests) :].tolist() == expected


def test_a_choice_takes_effect_a_step_later_and_no_container_inherits_anothers():
    assert saved(trace([0, 0, 0], [2, 2, 2])) == [0, 900, 900, 0, 700, 700]


def test_what_is_out_stays_out_when_the_cold_age_rises():
    played = trace([0, 0, 0, 3, 3, 3, 3, 3])
    # It shrinks only by what refaults, which is 20Mi in a step at the cold age at which it left.
    assert saved(played) == [0, 900, 900, 900, 880, 860, 840, 820]
    assert (model.play(played, BOLD)[1] > 1).tolist() == [False] * 3 + [True] * 3 + [False] * 2


def test_memory_with_a_short_period_comes_back_although_no_older_memory_is_used():
    played = trace([0, 0, 1, 1, 1, 1], idle=np.array([900] + [600] * 8) * MIB)
    # 150Mi a step would refault at the lowest cold age, and nothing at any other.
    played.load[2:] = [15] + [0] * 8
    assert saved(played) == [0, 900, 900, 750, 600, 600]


def test_memory_grows_older_while_the_histogram_waits_for_an_aging():
    young = IDLE * (np.array(THRESHOLDS) <= 240)
    assert saved(trace([3] * 5, idle=young)) == [0, 0, 0, 800, 800]
    assert saved(trace([3] * 5, idle=[young + (young > 0) * step for step in range(5)])) == [0] * 5


def test_what_is_out_does_not_dwindle_towards_an_age_that_nothing_can_have_yet():
    by_age = [IDLE * (np.array(THRESHOLDS) <= 300 * step) for step in range(1, 7)]
    assert saved(trace([2, 2, 4, 4, 4, 4], idle=by_age))[-2:] == [660, 640]


def test_no_more_is_out_than_is_idle():
    woken = [IDLE, IDLE, IDLE, IDLE // 3]
    assert saved(trace([0] * 4, idle=woken)) == [0, 900, 900, 300]


def test_a_restart_forgets_history_and_warms_up_again():
    restarted = trace([4, 4, 4, 0, 0, 0, 0], managed_seconds=[9000, 9300, 9600, 100, 400, 700, 1000])
    assert saved(restarted, (120, 100, 600)) == [0, 500, 500, 0, 0, 0, 900]


def test_bounds_compression_and_pressure_hold_the_saving_down():
    assert saved(trace([0, 0], ceiling=300 * MIB, saving_ratio=0.5)) == [0, 150]
    assert saved(trace([0, 0, 0], pressure=[1, 0, 0])) == [0, 0, 900]
    assert saved(trace([9, 9])) == [0, 0]


def test_cache_that_was_dropped_counts_once_offloading_may_begin():
    assert saved(trace([0, 0], dropped_cache=50 * MIB, saving_ratio=0.5)) == [0, 500]


def test_other_settings_save_the_share_of_their_idle_memory_that_the_real_ones_did():
    played = trace([0] * 4, achieved=[0, 450, 450, 90], dropped_cache=50 * MIB)
    assert saved(played) == [0, 500, 500, 140]
    assert saved(played, (240, 50, 0)) == [0, 450, 450, 130]
    assert model.play(played, BOLD)[1].tolist() == model.play(trace([0] * 4), BOLD)[1].tolist()


def test_a_step_that_says_nothing_of_that_share_takes_its_containers_and_no_others():
    played = trace([0] * 4, [0] * 4, achieved=[[0, 0, 0, 300], [np.nan] * 4], under=(120, 50, 900))
    assert saved(played) == [0, 300, 300, 300, 0, 900, 900, 900]


def test_an_agent_that_saved_more_than_the_model_says_raises_no_prediction():
    assert saved(trace([0] * 3, achieved=950, under=(240, 50, 0))) == [0, 900, 900]


def test_each_step_is_held_to_the_settings_that_it_had():
    played = trace([0] * 5, achieved=[0, 800, 800, 800, 900], under=[(240, 50, 0)] * 3 + [BOLD] * 2)
    assert saved(played) == [0, 900, 900, 900, 900]


@pytest.mark.parametrize("unknown", [np.nan, -1])
def test_an_unknown_step_is_left_out_and_not_taken_for_calm(unknown):
    tally = model.replay(trace([0, 0, 0, 0], pressure=[0, unknown, unknown, 0]), BOLD, ALWAYS)
    assert (tally.rows.sum(), round(tally.saved.sum() / MIB)) == (2, 900)


@given(st.integers(0, 1000), st.integers(50, 100))
def test_the_tail_is_the_98th_percentile_however_the_fleet_is_split(seed, percentile):
    steps, settings = synthetic_fleet.days(0.5, start=0), (120, percentile, 0)
    jobs = list(synthetic_fleet.jobs(5, steps, seed))
    (whole,) = synthetic_fleet.in_traces(jobs, steps)
    bytes_saved, loads = model.play(whole, settings)
    with trace_store.opened() as parts:
        for part in synthetic_fleet.in_traces(jobs, steps, size=2):
            parts.add(part)
        tally = parts.replay(settings, ALWAYS)
    exact = np.quantile(loads, 0.98, method="inverted_cdf")
    assert exact <= tally.tail <= exact * 1.01
    assert (tally.tail <= 1) == (tally.breached <= model.TAIL)
    assert tally.saved.sum() == pytest.approx(bytes_saved.sum(dtype=float))
