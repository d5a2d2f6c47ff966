"""Compares the autotuner's search with an exhaustive grid and random search, on a synthetic fleet in Prometheus."""

import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from bench.harness.variation import Spread
from e2e.lab import cache, progress
from e2e.lab import prometheus as lab
from e2e.support import synthetic_fleet
from memoffload.api import autotune, policy, scalars
from memoffload_autotuner import model, prometheus, promql, search, space, study, trace_store
from tools.generate import table

_AT_A_TIME = 120
_SEEDS = 10
_NEAR_ENOUGH = 0.98
_DEFAULTS = autotune.TunedSettings.of(policy.Tuning())
_CAUTIOUS = autotune.TunedSettings(cold_age="1h", percentile=100, warmup="1h")
QUESTION = study.StudySpec(promql.Scope(synthetic_fleet.POLICY, {}), _DEFAULTS, policy.Bounds())


def tables(seed: int = 0) -> dict[str, str]:
    steps = synthetic_fleet.days(7)
    jobs = list(synthetic_fleet.jobs(_AT_A_TIME, steps, seed))
    with cache.work_directory("tuning", Path(tempfile.gettempdir())) as directory, trace_store.opened() as traces:
        with progress.step(f"backfilling a week of {len(jobs)} containers"):
            lab.backfill(directory, synthetic_fleet.open_metrics(jobs, steps, lab.BLOCK_SECONDS))
        with (
            lab.running(directory) as address,
            closing(prometheus.Prometheus(prometheus.Connection(f"http://{address}"))) as source,
            progress.step("reading it"),
        ):
            known = study.load(source, QUESTION, steps, traces, study.no_progress)
        searched, held_out = study.split(traces, known)
        with progress.step("trying the whole grid"):
            return {"search": _searches(searched), "gain": _gain(searched, held_out)}


def _searches(searched: study.HistoryPart) -> str:
    candidates = space.SearchSpace(QUESTION.bounds, _DEFAULTS.numbers)
    grid = {point: searched.evaluate(point) for point in candidates.points}

    def share_of_best(point: model.Numbers | None) -> float:
        best = search.best(grid)
        return grid[point].saved / grid[best].saved if point and best else 0

    def at_random(seed: int) -> model.Numbers | None:
        picks = np.random.default_rng(seed).choice(len(grid), search.EVALUATIONS, replace=False)
        return search.best({candidates.points[each]: grid[candidates.points[each]] for each in picks})

    def by_bandit(seed: int) -> model.Numbers | None:
        return search.run(candidates, _DEFAULTS.numbers, grid.__getitem__, seed=seed)[0]

    rows = []
    for name, find in (("Gaussian-process bandit", by_bandit), ("random", at_random)):
        shares = [share_of_best(find(seed)) for seed in range(_SEEDS)]
        near, spread = sum(each >= _NEAR_ENOUGH for each in shares), Spread.of(shares)
        rows.append((name, spread.text(digits=1) if spread else "", f"{near} of {_SEEDS}"))
    return table((f"search, {search.EVALUATIONS} evaluations", f"% of the best of all {len(grid)}", "within 2%"), rows)


def _gain(searched: study.HistoryPart, held_out: study.HistoryPart) -> str:
    answer = study.conclude(QUESTION, searched, held_out)
    tuned = answer.candidate.settings if answer.candidate else _DEFAULTS
    gained = held_out.evaluate(tuned.numbers).saved
    rows = []
    for name, settings in (("cautious", _CAUTIOUS), ("defaults", _DEFAULTS), (f"tuned ({answer.reason})", tuned)):
        outcome = held_out.evaluate(settings.numbers)
        saved, gain = scalars.format_size(round(outcome.saved)), f"{gained / outcome.saved - 1:+.0%}"
        rows.append((name, str(settings), saved, f"{outcome.tail:.0%}", gain))
    return table(("on the held-out days", "settings", "saved", "p98 promotions, of the SLO", "gain of tuned"), rows)
