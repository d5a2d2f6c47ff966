import numpy as np
import pytest

from e2e.support import synthetic_fleet
from memoffload.api import autotune, policy
from memoffload.api.autotune import TuningReason
from memoffload_autotuner import model, promql, search, space, study, trace_store

TIMID = autotune.TunedSettings(cold_age="4h", percentile=100, warmup="8h")
STEPS = synthetic_fleet.days(4)


def study_spec(current=TIMID, rejected=(), **bounds):
    return study.StudySpec(promql.Scope("p", {}), current, policy.Bounds.model_validate(bounds), rejected)


def conclude(asked, change=lambda trace: trace):
    with trace_store.opened() as traces:
        for trace in synthetic_fleet.in_traces(synthetic_fleet.jobs(20, STEPS, 1), STEPS):
            traces.add(change(trace))
        return study.conclude(asked, *study.split(traces, STEPS.times))


@pytest.fixture(scope="module")
def unbounded():
    return conclude(study_spec())


def test_a_timid_policy_gets_settings_that_save_more_inside_the_slo(unbounded):
    assert unbounded.reason is TuningReason.RECOMMENDED
    assert unbounded.candidate.outcome.saved > 1.1 * unbounded.current.outcome.saved
    assert unbounded.candidate.outcome.tail <= 1
    assert len(unbounded.tried) <= search.EVALUATIONS


def test_the_best_settings_are_left_as_they_are(unbounded):
    assert conclude(study_spec(unbounded.candidate.settings)).reason is TuningReason.ALREADY_BEST


def test_reckless_settings_are_made_more_cautious_although_that_saves_less():
    result = conclude(study_spec(autotune.TunedSettings(cold_age="2m", percentile=50, warmup="0s")))
    assert result.current.outcome.tail > 1 >= result.candidate.outcome.tail
    assert result.recommendation.expected_gain_bytes < 0


def test_nothing_outside_the_bounds_is_tried():
    result = conclude(study_spec(coldAge={"min": "50m", "max": "1h"}, percentile={"min": 99}, warmup={"max": "0s"}))
    assert {point for point, _ in result.tried} == {(age, k, 0) for age in (3000, 3600) for k in (99, 100)}


def test_bounds_that_leave_nothing_inside_the_slo_give_no_recommendation():
    result = conclude(study_spec(coldAge={"max": "2m"}, percentile={"max": 50}, warmup={"max": "0s"}))
    assert (result.reason, result.recommendation) == (TuningReason.NOTHING_INSIDE_SLO, None)


def test_a_winner_that_fails_on_the_held_out_days_is_not_recommended():
    def stormy_at_the_end(trace):
        return trace._replace(load=trace.load * np.where(trace.time > STEPS.times[-200], 5, 1).astype("f4")[:, None])

    result = conclude(study_spec(), stormy_at_the_end)
    assert (result.reason, result.recommendation) == (TuningReason.NOT_CONFIRMED, None)


def test_after_a_rollback_the_next_candidate_is_clearly_more_cautious(unbounded):
    result = conclude(study_spec(rejected=(unbounded.candidate.settings,)))
    assert result.reason is TuningReason.RECOMMENDED
    assert result.candidate.outcome.saved < 0.92 * unbounded.candidate.outcome.saved


def test_a_cold_age_that_sets_the_agents_clocks_is_not_searched():
    assert {point[0] for point in space.SearchSpace(policy.Bounds(), (10, 95, 60)).points} == {10}


def test_the_bandit_finds_the_edge_of_a_known_constraint():
    def evaluate(point):
        age, percentile, warmup = candidates.coordinates([point])[0]
        breached = model.TAIL * np.exp(6 * (0.55 - 0.8 * percentile - 0.1 * age - 0.1 * warmup))
        return search.Score(10 - 2 * age - percentile - warmup**2, breached, 0)

    candidates = space.SearchSpace(policy.Bounds(), TIMID.numbers)
    grid = {point: evaluate(point) for point in candidates.points}
    found, _ = search.run(candidates, TIMID.numbers, evaluate)
    assert grid[found].feasible
    assert grid[found].saved >= 0.99 * grid[search.best(grid)].saved
