"""Formats the comparison as Markdown tables, keyed by the names of their places in docs/benchmarks.md."""

import statistics
from collections.abc import Callable, Iterable

from bench.benchmarks.comparison import histogram_error
from bench.harness import controllers, figures, targets
from bench.harness.summary import OURS, Pick, Results
from tools.generate import table

_DETAILS: dict[str, tuple[Pick, float, int]] = {  # With the scale and the digits.
    "saved after 5 minutes, %": (lambda each: each.early_saved, 100, 0),
    "saved, %": (lambda each: each.saved, 100, 0),
    "cold memory out, %": (lambda each: each.cold_offloaded, 100, 0),
    "promotions, % a minute": (lambda each: each.harm.promotions, 100, 2),
    "major faults in 1,000 reads": (lambda each: each.faulting_requests, 1000, 1),
}


def of_ours(results: Results) -> dict[str, str]:
    copies = {each.name: f"{OURS}/{each.name}" for each in results.workloads}
    return {"workloads": _details(results, "workload", copies), "targets": _targets(targets.of_ours(results))}


def of_all(results: Results) -> dict[str, str]:
    def grid(cell: Callable[[str], str]) -> str:
        names = [each.name for each in results.controllers]
        rows = ([each.name, *(cell(f"{name}/{each.name}") for name in names)] for each in results.workloads)
        return table(["workload", *names], (row for row in rows if any(row[1:])))

    def saving(copy: str) -> str:
        harm = figures.HarmRates(
            *map(statistics.median, zip(*(each.harm for each in results.copies[copy]), strict=True))
        )
        return _shown(results, copy, "saved, %") + ("" if harm.inside_slo else " ✗")

    others = {each.name for each in controllers.OTHER_SET_UPS}
    cpu = ([each.name, spread.text(100, 2)] for each in results.controllers if (spread := results.cpu(each.name)))
    found = {
        "contest targets": _targets(targets.of_the_contest(results)),
        "saving": grid(saving),
        "faults": grid(lambda copy: _shown(results, copy, "major faults in 1,000 reads")),
        "cpu": table(["controller", "% of an emulated core, for each copy"], cpu),
        "variants": _details(results, "copy", {c: c for c in results.copies if c.partition("/")[0] in others}),
    }
    if histogram_error.COPY in results.runs[0].agent:
        found["histograms"] = table(histogram_error.HEADINGS, histogram_error.rows(results.runs))
    return found


def _targets(verdicts: Iterable[targets.TargetResult]) -> str:
    rows = ([target, measured, "yes" if met else "**no**"] for target, measured, met in verdicts)
    return table(["target", "measured", "met"], rows)


def _details(results: Results, heading: str, copies: dict[str, str]) -> str:
    rows = (
        [label, *(_shown(results, copy, each) for each in _DETAILS), f"{results.minutes_inside(copy) * 100:.0f}"]
        for label, copy in copies.items()
    )
    return table([heading, *_DETAILS, "minutes inside the SLO, %"], rows)


def _shown(results: Results, copy: str, detail: str) -> str:
    pick, scale, digits = _DETAILS[detail]
    spread = results.spread(copy, pick)
    return spread.text(scale, digits) if spread else ""
