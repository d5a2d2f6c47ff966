"""Compares the controllers on only two workloads, for the targets that a saturated host distorts."""

from collections.abc import Sequence
from dataclasses import replace

from bench.harness import controllers, run_file, targets
from bench.harness.summary import OURS, Results
from tools.generate import table

MINUTES = 10
COMPARED = tuple(
    replace(each, workloads=("steady", "incompressible"))
    for each in controllers.ALL
    if each.guest == controllers.MAIN and (each.name == OURS or not each.port)
)


def tables(runs: Sequence[run_file.RunRecord]) -> dict[str, str]:
    results = Results(runs)
    verdicts = (targets.steady(results), targets.early_lead(results), targets.waste(results))
    rows = ((target, measured, "yes" if met else "**no**") for target, measured, met in verdicts)
    return {"light load": table(("target", "measured", "met"), rows)}
