"""Formats the comparison as Markdown tables, keyed by the names of their places in docs/benchmarks.md."""

from collections.abc import Callable

from bench.benchmarks.comparison import histogram_error
from bench.harness import targets
from bench.harness.summary import INSIDE_SLO, OURS, Pick, Results
from tools.generate import table


def of(results: Results) -> dict[str, str]:
    compared = [OURS, *results.peers]

    def shown(copy: str, pick: Pick, scale: float = 100, digits: int = 0) -> str:
        spread = results.spread(copy, pick)
        return spread.text(scale, digits) if spread else ""

    def grid(cell: Callable[[str], str], columns: list[str] = compared) -> str:
        rows = ([name, *(cell(f"{each}/{name}") for each in columns)] for name in results.workloads)
        return table(["workload", *columns], (row for row in rows if any(row[1:])))

    def saving(pick: Pick) -> str:
        return grid(lambda copy: shown(copy, pick) + ("" if results.inside_slo(copy) >= INSIDE_SLO else " ✗"))

    def both(field: str, scale: float, digits: int) -> Callable[[str], str]:
        def cell(copy: str) -> str:
            early = shown(copy, lambda each: getattr(each.early, field), scale, digits)
            return early and f"{early} → {shown(copy, lambda each: getattr(each.late, field), scale, digits)}"

        return cell

    details = [both("saved", 100, 0), both("cold_offloaded", 100, 0), both("promotions", 100, 2)]
    variants = [copy for copy in results.copies if copy.startswith(f"{OURS}-") and "observe" not in copy]
    cpu = (
        [each.name, *(spread.text(100, 2) for late in (False, True) if (spread := results.cpu(each.name, late=late)))]
        for each in results.controllers
        if each.name in compared
    )
    return {
        "targets": table(
            ["target", "measured", "met"],
            ([target, measured, "yes" if met else "**no**"] for target, measured, met in targets.verdicts(results)),
        ),
        "early saving": saving(lambda each: each.early.saved),
        "late saving": saving(lambda each: each.late.saved),
        "inside": grid(lambda copy: f"{results.inside_slo(copy) * 100:.0f}", ["none", *compared]),
        "cold": grid(both("cold_offloaded", 100, 0)),
        "promotions": grid(both("promotions", 100, 2)),
        "pressure": grid(both("pressure", 100, 2)),
        "p99": grid(both("p99", 1000, 0), ["none", *compared]),
        "cpu": table(["controller", "first 5 minutes", "steady state"], cpu),
        "variants": table(
            ["copy", "saved", "cold memory offloaded", "promotions", "minutes inside the SLO"],
            ([copy, *(cell(copy) for cell in details), f"{results.inside_slo(copy) * 100:.0f}"] for copy in variants),
        ),
        "histograms": table(histogram_error.HEADINGS, histogram_error.rows(results.runs)),
    }
