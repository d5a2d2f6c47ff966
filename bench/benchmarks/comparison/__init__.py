"""Compares memoffload with no offloading, as `--only workloads` and its subsets, or with its peers, as `contest`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bench.benchmarks.comparison import markdown, plot
from bench.harness import controllers, run_file, workloads
from bench.harness.summary import Results


def ours_and_none(*kinds: workloads.Kind) -> list[controllers.ControllerUnderTest]:
    names = tuple(each.name for each in workloads.ALL if each.kind in kinds)
    return [replace(each, workloads=names) for each in (controllers.NONE, controllers.DEFAULT)]


def own_tables(runs: Sequence[run_file.RunRecord]) -> dict[str, str]:
    return markdown.of_ours(Results(runs))


def contest_tables(runs: Sequence[run_file.RunRecord], plot_directory: Path) -> dict[str, str]:
    results = Results(runs)
    plot.draw(results, plot_directory / "saving-and-harm.png")
    return markdown.of_all(results)
