"""Compares memoffload with its peers on identical workloads. `--only contest` selects it."""

from collections.abc import Sequence
from pathlib import Path

from bench.benchmarks.comparison import markdown, plot
from bench.harness import run_file
from bench.harness.summary import Results


def tables(runs: Sequence[run_file.RunRecord], plot_directory: Path) -> dict[str, str]:
    results = Results(runs)
    plot.draw(results, plot_directory / "saving-and-harm.png")
    return markdown.of(results)
