"""Runs the autotuner's study for each policy, and formats the results."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from typing import Any

from rich import console, progress, table

from memoffload.api import policy, problems, scalars
from memoffload.api.autotune import TuningReason
from memoffload_autotuner import history, prometheus, promql, space, study


def answers(
    connection: prometheus.Connection,
    wanted: Sequence[str],
    bounds: policy.Bounds,
    window: study.HistoryWindow,
    now: float,
    scheduler: str | None,
) -> dict[str, study.StudyResult]:
    terminal = console.Console(stderr=True)
    bar = progress.Progress(console=terminal, transient=True, disable=not terminal.is_terminal)
    with closing(prometheus.Prometheus(connection)) as source, bar:
        task = bar.add_task("listing policies", total=None)

        def answer(name: str) -> study.StudyResult:
            def show(doing: str, done: int, total: int) -> None:
                bar.update(task, description=f"{name}: {doing}", completed=done, total=total)

            scope = promql.Scope(name, connection.labels)
            if (current := history.settings_in_force(source, scope, window.steps(now))) is None:
                return study.StudyResult(TuningReason.NO_DATA, "its containers do not report their settings")
            return study.run(source, study.StudySpec(scope, current, bounds), window, now, scheduler, show)

        known = history.policies(source, connection.labels, window.steps(now))
        if not known:
            hint = "see that it scrapes the agents, and check --cluster-label, --history and --until"
            raise prometheus.PrometheusError(f"Prometheus has no figures of any policy's pods; {hint}")
        for name in wanted:
            if name not in known:
                raise prometheus.PrometheusError(
                    f"Prometheus has no figures of {name}; {problems.choices(name, known)}"
                )
        return {name: answer(name) for name in dict.fromkeys(wanted or known)}


def print_text(found: Mapping[str, study.StudyResult]) -> None:
    out = console.Console(markup=False, highlight=False)
    for name, answer in found.items():
        out.print(f"{name}: {answer.reason}: {answer.message}", soft_wrap=True)
        if not (answer.recommendation and answer.current and answer.candidate):
            continue
        rows = table.Table("held out", "coldAge", "percentile", "warmup", "saved", "p98 promotions", "of SLO", box=None)
        for label, each in (("in force", answer.current), ("better", answer.candidate)):
            saved = scalars.format_size(round(each.outcome.saved))
            values = (str(value) for _, value in each.settings)
            rows.add_row(label, *values, saved, f"{each.tail_rate:.3%}/min", f"{each.outcome.tail:.0%}")
        out.print(rows)
        tuning = ", ".join(f"{key}: {value}" for key, value in answer.recommendation.settings.to_json().items())
        out.print(f"Confidence is {answer.recommendation.confidence}. To use them, put this in the policy's spec:")
        out.print(f"  tuning: {{{tuning}}}\n")


def as_data(found: Mapping[str, study.StudyResult]) -> object:
    def described(answer: study.StudyResult) -> dict[str, Any]:
        tried = [
            {
                "settings": space.settings_at(point).to_json(),
                "savedBytes": round(each.saved),
                "promotionTailRatio": each.tail,
            }
            for point, each in answer.tried
        ]
        recommendation = answer.recommendation.to_json() if answer.recommendation else None
        return {"reason": answer.reason, "message": answer.message, "recommendation": recommendation, "tried": tried}

    return {name: described(answer) for name, answer in found.items()}
