"""Summarises several runs by their medians and ranges."""

import statistics
from collections.abc import Callable, Sequence

from bench.harness import controllers, figures, run_file, workloads
from bench.harness.variation import Spread

OURS = controllers.DEFAULT.name
Pick = Callable[[figures.CopyFigures], float | None]


class Results:
    def __init__(self, runs: Sequence[run_file.RunRecord]) -> None:
        self.runs = runs
        judged = (copy for copy in runs[0].samples if copy.partition("/")[2] in runs[0].working_sets)
        self.copies = {copy: [figures.of(run, copy) for run in runs] for copy in judged}
        self.workloads = [each for each in workloads.ALL if f"{OURS}/{each.name}" in self.copies]
        self.controllers = [each for each in controllers.COMPARED if each.name in runs[0].cpu_seconds]

    def spread(self, copy: str, pick: Pick) -> Spread | None:
        return Spread.of(map(pick, self.copies[copy]))

    def median(self, copy: str, pick: Pick) -> float:
        return statistics.median(pick(each) or 0.0 for each in self.copies[copy])

    def minutes_inside(self, copy: str) -> float:
        """The share of all minutes of all runs in which the copy was inside the SLO."""
        return statistics.mean(minute.inside_slo for each in self.copies[copy] for minute in each.minutes)

    def cpu(self, controller: str) -> Spread | None:
        """The controller's CPU use for each of its copies, as a share of one emulated core."""
        copies = sum(copy.startswith(f"{controller}/") for copy in self.copies)
        spans = (run.cpu_seconds[controller] for run in self.runs)
        return Spread.of((each[-1] - each[0]) / 60 / (len(each) - 1) / copies for each in spans)
