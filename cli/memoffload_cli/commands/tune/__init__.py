"""`memoffload tune`: runs the autotuner's search once, and changes nothing."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from memoffload_cli import output, user_errors
from memoffload_cli.options import common, prometheus_access, times, tuning

if TYPE_CHECKING:
    from memoffload_autotuner import prometheus


@prometheus_access.connected
def command(
    connection: "prometheus.Connection",
    policies: Annotated[
        list[str] | None,
        typer.Option("--policy", metavar="[NAMESPACE/]NAME", show_default="all", help="A policy to tune."),
    ] = None,
    plot: Annotated[Path, typer.Option(metavar="FILE", help="For the trade-off: PNG, SVG or PDF.")] = Path(
        "tuning.png"
    ),
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Write no file.")] = False,
    output_format: common.OutputFormat = output.Format.TEXT,
    scheduler: tuning.Scheduler = None,
    history: tuning.History = "7d",
    min_history: tuning.MinHistory = "2d",
    resolution: tuning.Resolution = "5m",
    until: times.Until = None,
    cold_age: Annotated[str | None, tuning.bound("2m..8h")] = None,
    percentile: Annotated[str | None, tuning.bound("50..100")] = None,
    warmup: Annotated[str | None, tuning.bound("0s..24h")] = None,
) -> None:
    """Find better values for each policy's `tuning` from its history. Changes nothing, and needs no cluster."""
    from memoffload_autotuner import prometheus, trace_store
    from memoffload_cli.commands.tune import studies, tradeoff_plot

    window = tuning.history_window(history, min_history, resolution)
    bounds = tuning.bounds(coldAge=cold_age, percentile=percentile, warmup=warmup)
    now = times.timestamp(until)
    with user_errors.reporting(prometheus.PrometheusError, trace_store.TraceStoreError, tradeoff_plot.PlotError):
        if not no_plot:
            tradeoff_plot.check(plot)
        answers = studies.answers(connection, policies or [], bounds, window, now, scheduler)
        studies.print_text(answers) if output_format is output.Format.TEXT else output.data(
            output_format, studies.as_data(answers)
        )
        searched = {name: answer for name, answer in answers.items() if answer.tried}
        if searched and not no_plot:
            tradeoff_plot.draw(searched, plot)
            typer.echo(f"The settings that were tried are plotted in {plot}.", err=True)
    raise typer.Exit(0 if searched else 1)
