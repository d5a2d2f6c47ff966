"""Summarises several side-by-side runs by their medians and ranges."""

import statistics
from collections.abc import Callable, Sequence

from bench.harness import controllers, figures, run_file, workloads
from bench.harness.variation import Spread

INSIDE_SLO = 0.98
OURS = "memoffload"
Pick = Callable[[figures.CopyFigures], float | None]


class Results:
    def __init__(self, runs: Sequence[run_file.RunRecord]) -> None:
        self.runs = runs
        judged = (copy for copy in runs[0].samples if copy.partition("/")[2] in runs[0].working_sets)
        self.copies = {copy: [figures.of(run, copy) for run in runs] for copy in judged}
        self.workloads = [each.name for each in workloads.ALL if f"{OURS}/{each.name}" in self.copies]
        self.controllers = [each for each in controllers.ALL if each.name in runs[0].cpu_seconds]
        self.peers = [each.name for each in self.controllers if each.is_peer]

    def spread(self, copy: str, pick: Pick) -> Spread | None:
        return Spread.of(map(pick, self.copies[copy]))

    def median(self, copy: str, pick: Pick) -> float:
        return statistics.median(pick(each) or 0.0 for each in self.copies[copy])

    def inside_slo(self, copy: str) -> float:
        """The share of the steady-state minutes of all runs in which the copy was inside the SLO."""
        phases = [each.late for each in self.copies[copy]]
        return sum(each.minutes_inside for each in phases) / sum(each.minutes for each in phases)

    def best_safe_peer(self, workload: str, pick: Pick) -> tuple[float, str]:
        """The best figure and its peer's name, among the peers that stay inside the SLO on that workload."""
        safe = (peer for peer in self.peers if self.inside_slo(f"{peer}/{workload}") >= INSIDE_SLO)
        return max(((self.median(f"{peer}/{workload}", pick), peer) for peer in safe), default=(0.0, "no peer"))

    def cpu(self, controller: str, *, late: bool) -> Spread | None:
        """The controller's CPU use, as a share of one emulated core."""

        def share(seconds: list[float]) -> float:
            span = seconds[(len(seconds) - 1) // 2 :] if late else seconds[: run_file.EARLY_MINUTE + 1]
            return (span[-1] - span[0]) / 60 / (len(span) - 1)

        return Spread.of(share(run.cpu_seconds[controller]) for run in self.runs)
