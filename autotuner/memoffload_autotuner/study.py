"""One tuning run for one policy: read its history, search the older part, and check the winner on the newer."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from memoffload.api import autotune, policy, scalars
from memoffload.api.autotune import TuningReason
from memoffload.control import histograms
from memoffload.targets import LONGEST_SCAN_PERIOD
from memoffload_autotuner import history, model, promql, search, traces
from memoffload_autotuner import prometheus as prometheus_
from memoffload_autotuner import space as space_
from memoffload_autotuner import trace_store as fleet_

_HELD_OUT = 2 / 7  # Two whole days of a week.
LEAST_STEPS = 8
_UNLIKE_REJECTED = 0.9
_WORTH_A_ROLLOUT = 1.02
_RESAMPLES = 1000
Progress = Callable[[str, int, int], None]  # What is being done, how much of it is, and of how much.


class Reach(NamedTuple):
    """How much history to use, in seconds."""

    history: float
    least_history: float
    resolution: float

    def steps(self, now: float) -> prometheus_.Steps:
        return prometheus_.Steps.between(now - self.history, now, self.resolution)


class Question(NamedTuple):
    scope: promql.Scope
    current: autotune.TunedSettings
    bounds: policy.Bounds
    rejected: tuple[autotune.TunedSettings, ...] = ()


class Comparison(NamedTuple):
    settings: autotune.TunedSettings
    outcome: search.Outcome  # On the held-out history.
    tail_rate: float


class Answer(NamedTuple):
    reason: TuningReason
    message: str
    recommendation: autotune.Recommendation | None = None
    tried: Sequence[tuple[model.Numbers, search.Outcome]] = ()  # On the searched history.
    current: Comparison | None = None
    candidate: Comparison | None = None


class Part(NamedTuple):
    """Of the history."""

    fleet: fleet_.Fleet
    window: model.Window
    steps: int  # At which anything is known.

    def replay(self, settings: model.Numbers) -> model.Tally:
        return self.fleet.replay(settings, self.window)

    def outcome(self, tally: model.Tally) -> search.Outcome:
        return search.Outcome(float(tally.saved.sum()) / self.steps, tally.breached, tally.tail)

    def evaluate(self, settings: model.Numbers) -> search.Outcome:
        return self.outcome(self.replay(settings))


def unreported(*_: object) -> None:
    pass


def run(
    source: prometheus_.Prometheus,
    question: Question,
    reach: Reach,
    now: float,
    scheduler: str | None = None,
    progress: Progress = unreported,
) -> Answer:
    with fleet_.opened(scheduler) as fleet:
        known = load(source, question, reach.steps(now), fleet, progress)
        if not len(known):
            hint = "see that Prometheus scrapes the agents, and that their nodes have page ages"
            return Answer(TuningReason.NO_DATA, f"Prometheus has no histograms of this policy's containers; {hint}")
        least = max(reach.least_history, LEAST_STEPS * reach.resolution)
        if (span := len(known) * reach.resolution) < least:
            have, need = map(scalars.format_duration, (span, least))
            return Answer(TuningReason.SHORT_HISTORY, f"{have} of history is known, and tuning waits for {need}")
        return conclude(question, *split(fleet, known), progress)


def load(
    source: prometheus_.Prometheus,
    question: Question,
    steps: prometheus_.Steps,
    fleet: fleet_.Fleet,
    progress: Progress,
) -> traces.Doubles:
    """Returns the times at which anything is known."""
    thresholds = histograms.thresholds(min(question.current.numbers[0], LONGEST_SCAN_PERIOD))
    batches, known = history.batches(source, question.scope, steps), np.empty(0)
    for done, batch in enumerate(batches):
        progress("reading history", done, len(batches))
        if len((trace := history.read(source, question.scope, batch, steps, thresholds)).time):
            fleet.add(trace)
            known = np.union1d(known, trace.time)
    return known


def split(fleet: fleet_.Fleet, known: traces.Doubles) -> tuple[Part, Part]:
    """The part to search, and the part to check on."""
    held_out = round(len(known) * _HELD_OUT)
    return (
        Part(fleet, model.Window(known[0], known[-held_out]), len(known) - held_out),
        Part(fleet, model.Window(known[-held_out], known[-1] + 1), held_out),
    )


def conclude(question: Question, searched: Part, held_out: Part, progress: Progress = unreported) -> Answer:
    current, done = question.current.numbers, iter(range(search.EVALUATIONS))
    # Other numbers can offload just what a rejected candidate did, so it is the saving that must be lower.
    rejected = (searched.evaluate(each.numbers).saved * _UNLIKE_REJECTED for each in question.rejected)
    boldest = max(1, min(rejected, default=np.inf))

    def evaluate(settings: model.Numbers) -> search.Outcome:
        progress("searching", next(done), search.EVALUATIONS)
        outcome = searched.evaluate(settings)
        return outcome._replace(breached=max(outcome.breached, search.MOST_BREACHED * outcome.saved / boldest))

    found, tried = search.run(space_.Space(question.bounds, current), current, evaluate)
    before = held_out.replay(current)
    old = Comparison(question.current, held_out.outcome(before), before.tail_rate)
    answer = Answer(TuningReason.ALREADY_BEST, "", None, list(tried.items()), old)
    unless = ", short of what was rolled back" if question.rejected else ""
    if found is None:
        message = f"no setting inside the bounds{unless} keeps the tail of promotions safely inside the SLO"
        return answer._replace(reason=TuningReason.NOTHING_INSIDE_SLO, message=message)
    after = held_out.replay(found)
    new = Comparison(space_.knobs(found), held_out.outcome(after), after.tail_rate)
    acceptable = before.breached <= model.TAIL
    if found == current or (acceptable and new.outcome.saved <= old.outcome.saved * _WORTH_A_ROLLOUT):
        if acceptable:
            return answer._replace(message=f"nothing inside the SLO{unless} saves 2% more than {question.current}")
    elif after.breached <= model.TAIL:
        recommendation = autotune.Recommendation(
            settings=new.settings,
            expected_saved_bytes=round(new.outcome.saved),
            expected_gain_bytes=round(new.outcome.saved - old.outcome.saved),
            promotion_tail=f"{new.outcome.tail:.0%}",
            confidence=f"{_confidence(before, after):.0%}",
        )
        return Answer(TuningReason.RECOMMENDED, _advice(old, new), recommendation, answer.tried, old, new)
    message = f"{new.settings} was best on older history, but its tail is {after.tail:.0%} of the SLO on the newest"
    return answer._replace(reason=TuningReason.NOT_CONFIRMED, message=message, candidate=new)


def _advice(old: Comparison, new: Comparison) -> str:
    was, would = (scalars.format_size(round(each.outcome.saved)) for each in (old, new))
    tails = f"the tail of promotions at {new.outcome.tail:.0%} of the SLO instead of {old.outcome.tail:.0%}"
    return f"{new.settings} would save {would} instead of {was}, with {tails}"


def _confidence(before: model.Tally, after: model.Tally) -> float:
    cells = np.flatnonzero(after.rows)
    picks = np.random.default_rng(0).choice(cells, (_RESAMPLES, len(cells)))
    allowed = model.TAIL * after.rows[picks].sum(axis=1)
    better = (after.saved - before.saved)[picks].sum(axis=1) > 0
    better |= before.breaches[picks].sum(axis=1) > allowed
    return float(np.mean(better & (after.breaches[picks].sum(axis=1) <= allowed)))
