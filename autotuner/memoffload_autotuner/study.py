"""One tuning run for one policy: read its history, search the older part, and check the winner on the newer."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from memoffload.api import autotune, policy, scalars
from memoffload.api.autotune import TuningReason
from memoffload.control.idle import histograms
from memoffload.targets import LONGEST_SCAN_PERIOD
from memoffload_autotuner import history, model, prometheus, promql, search, space, trace_store, traces

_HELD_OUT = 2 / 7  # Two whole days of a week.
LEAST_STEPS = 8
_SHARE_OF_REJECTED = 0.9
_MIN_GAIN_RATIO = 1.02
_RESAMPLES = 1000
Progress = Callable[[str, int, int], None]  # Takes the activity, the units done and the total.


class HistoryWindow(NamedTuple):
    """How much history to use, in seconds."""

    history: float
    least_history: float
    resolution: float

    def steps(self, now: float) -> prometheus.Steps:
        return prometheus.Steps.between(now - self.history, now, self.resolution)


class StudySpec(NamedTuple):
    scope: promql.Scope
    current: autotune.TunedSettings
    bounds: policy.Bounds
    rejected: tuple[autotune.TunedSettings, ...] = ()


class Comparison(NamedTuple):
    settings: autotune.TunedSettings
    outcome: search.Score  # On the held-out history.
    tail_rate: float


class StudyResult(NamedTuple):
    reason: TuningReason
    message: str
    recommendation: autotune.Recommendation | None = None
    tried: Sequence[tuple[model.Numbers, search.Score]] = ()  # On the searched history.
    current: Comparison | None = None
    candidate: Comparison | None = None


class HistoryPart(NamedTuple):
    """The part of the history that is searched, or the part that is held out."""

    store: trace_store.TraceStore
    time_range: model.TimeRange
    steps: int  # The number of steps at which anything is known.

    def replay(self, settings: model.Numbers) -> model.Tally:
        return self.store.replay(settings, self.time_range)

    def outcome(self, tally: model.Tally) -> search.Score:
        return search.Score(float(tally.saved.sum()) / self.steps, tally.breached, tally.tail)

    def evaluate(self, settings: model.Numbers) -> search.Score:
        return self.outcome(self.replay(settings))


def no_progress(*_: object) -> None:
    pass


def run(
    source: prometheus.Prometheus,
    study_spec: StudySpec,
    window: HistoryWindow,
    now: float,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> StudyResult:
    with trace_store.opened(scheduler) as store:
        known = load(source, study_spec, window.steps(now), store, progress)
        if not len(known):
            hint = "see that Prometheus scrapes the agents, and that their nodes have page ages"
            return StudyResult(
                TuningReason.NO_DATA, f"Prometheus has no histograms of this policy's containers; {hint}"
            )
        least = max(window.least_history, LEAST_STEPS * window.resolution)
        if (span := len(known) * window.resolution) < least:
            have, need = map(scalars.format_duration, (span, least))
            return StudyResult(TuningReason.SHORT_HISTORY, f"{have} of history is known, and tuning waits for {need}")
        return conclude(study_spec, *split(store, known), progress)


def load(
    source: prometheus.Prometheus,
    study_spec: StudySpec,
    steps: prometheus.Steps,
    store: trace_store.TraceStore,
    progress: Progress,
) -> traces.Doubles:
    """Reads the policy's traces into the store, and returns the times at which anything is known."""
    thresholds = histograms.thresholds(min(study_spec.current.numbers[0], LONGEST_SCAN_PERIOD))
    batches, known = history.batches(source, study_spec.scope, steps), np.empty(0)
    for done, batch in enumerate(batches):
        progress("reading history", done, len(batches))
        if len((trace := history.read(source, study_spec.scope, batch, steps, thresholds)).time):
            store.add(trace)
            known = np.union1d(known, trace.time)
    return known


def split(store: trace_store.TraceStore, known: traces.Doubles) -> tuple[HistoryPart, HistoryPart]:
    """The part to search, and the part to check on."""
    held_out = round(len(known) * _HELD_OUT)
    return (
        HistoryPart(store, model.TimeRange(known[0], known[-held_out]), len(known) - held_out),
        HistoryPart(store, model.TimeRange(known[-held_out], known[-1] + 1), held_out),
    )


def conclude(
    study_spec: StudySpec, searched: HistoryPart, held_out: HistoryPart, progress: Progress = no_progress
) -> StudyResult:
    current, done = study_spec.current.numbers, iter(range(search.EVALUATIONS))
    # Other settings can offload the same pages as a rejected candidate, so a new candidate must save less.
    rejected = (searched.evaluate(each.numbers).saved * _SHARE_OF_REJECTED for each in study_spec.rejected)
    saving_cap = max(1, min(rejected, default=np.inf))

    def evaluate(settings: model.Numbers) -> search.Score:
        progress("searching", next(done), search.EVALUATIONS)
        outcome = searched.evaluate(settings)
        return outcome._replace(breached=max(outcome.breached, search.MOST_BREACHED * outcome.saved / saving_cap))

    found, tried = search.run(space.SearchSpace(study_spec.bounds, current), current, evaluate)
    before = held_out.replay(current)
    old = Comparison(study_spec.current, held_out.outcome(before), before.tail_rate)
    result = StudyResult(TuningReason.ALREADY_BEST, "", None, list(tried.items()), old)
    unless = ", short of what was rolled back" if study_spec.rejected else ""
    if found is None:
        message = f"no setting inside the bounds{unless} keeps the tail of the promotion rate safely inside the SLO"
        return result._replace(reason=TuningReason.NOTHING_INSIDE_SLO, message=message)
    after = held_out.replay(found)
    new = Comparison(space.settings_at(found), held_out.outcome(after), after.tail_rate)
    acceptable = before.breached <= model.TAIL
    if found == current or (acceptable and new.outcome.saved <= old.outcome.saved * _MIN_GAIN_RATIO):
        if acceptable:
            return result._replace(message=f"nothing inside the SLO{unless} saves 2% more than {study_spec.current}")
    elif after.breached <= model.TAIL:
        recommendation = autotune.Recommendation(
            settings=new.settings,
            expected_saved_bytes=round(new.outcome.saved),
            expected_gain_bytes=round(new.outcome.saved - old.outcome.saved),
            promotion_tail=f"{new.outcome.tail:.0%}",
            confidence=f"{_confidence(before, after):.0%}",
        )
        return StudyResult(TuningReason.RECOMMENDED, _advice(old, new), recommendation, result.tried, old, new)
    message = f"{new.settings} was best on older history, but its tail is {after.tail:.0%} of the SLO on the newest"
    return result._replace(reason=TuningReason.NOT_CONFIRMED, message=message, candidate=new)


def _advice(old: Comparison, new: Comparison) -> str:
    was, would = (scalars.format_size(round(each.outcome.saved)) for each in (old, new))
    tails = f"the tail of the promotion rate at {new.outcome.tail:.0%} of the SLO instead of {old.outcome.tail:.0%}"
    return f"{new.settings} would save {would} instead of {was}, with {tails}"


def _confidence(before: model.Tally, after: model.Tally) -> float:
    cells = np.flatnonzero(after.rows)
    picks = np.random.default_rng(0).choice(cells, (_RESAMPLES, len(cells)))
    allowed = model.TAIL * after.rows[picks].sum(axis=1)
    better = (after.saved - before.saved)[picks].sum(axis=1) > 0
    better |= before.breaches[picks].sum(axis=1) > allowed
    return float(np.mean(better & (after.breaches[picks].sum(axis=1) <= allowed)))
