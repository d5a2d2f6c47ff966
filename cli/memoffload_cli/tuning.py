"""The commands `tune` and `autotuner`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from memoffload_cli import options
from memoffload_cli import prometheus_options as access
from memoffload_cli import tuning_options as shared

if TYPE_CHECKING:
    from memoffload_autotuner import prometheus as prometheus_


@access.connected
def tune(
    connection: "prometheus_.Connection",
    policies: Annotated[
        list[str] | None,
        typer.Option("--policy", metavar="[NAMESPACE/]NAME", show_default="all", help="A policy to tune."),
    ] = None,
    plot: Annotated[Path, typer.Option(metavar="FILE", help="For the trade-off: PNG, SVG or PDF.")] = Path(
        "tuning.png"
    ),
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Write no file.")] = False,
    form: options.OutputFormat = options.Output.TEXT,
    scheduler: shared.Scheduler = None,
    history: shared.History = "7d",
    min_history: shared.MinHistory = "2d",
    resolution: shared.Resolution = "5m",
    until: access.Until = None,
    cold_age: Annotated[str | None, shared.bound("2m..8h")] = None,
    percentile: Annotated[str | None, shared.bound("50..100")] = None,
    warmup: Annotated[str | None, shared.bound("0s..24h")] = None,
) -> None:
    """Find better values for each policy's `tuning` from its history. Changes nothing, and needs no cluster."""
    from memoffload_autotuner import fleet, prometheus
    from memoffload_cli import output, tuning_plot, tuning_run

    reach = shared.reach(history, min_history, resolution)
    bounds = shared.bounds(coldAge=cold_age, percentile=percentile, warmup=warmup)
    now = access.moment(until)
    with options.reporting(prometheus.PrometheusError, fleet.FleetError, tuning_plot.PlotError):
        if not no_plot:
            tuning_plot.check(plot)
        answers = tuning_run.answers(connection, policies or [], bounds, reach, now, scheduler)
        tuning_run.print_text(answers) if form is options.Output.TEXT else output.data(
            form, tuning_run.as_data(answers)
        )
        searched = {name: answer for name, answer in answers.items() if answer.tried}
        if searched and not no_plot:
            tuning_plot.draw(searched, plot)
            typer.echo(f"The settings that were tried are plotted in {plot}.", err=True)
    raise typer.Exit(0 if searched else 1)


@access.connected
def autotuner(
    connection: "prometheus_.Connection",
    namespace_label: Annotated[
        str, typer.Option(metavar="NAME", callback=access.label_name, help="Confines a policy's slo.query.")
    ] = "namespace",
    scheduler: shared.Scheduler = None,
    listen: options.Listen = ":8080",
    history: shared.History = "7d",
    min_history: shared.MinHistory = "2d",
    resolution: shared.Resolution = "5m",
    period: Annotated[str, access.duration("Between a policy's searches.", "Rollout")] = "1d",
    bake: Annotated[str, access.duration("How long each stage is watched.", "Rollout")] = "4h",
    quarantine: Annotated[str, access.duration("How long a rollback counts.", "Rollout")] = "7d",
) -> None:
    """Recommend and roll out better settings, and check each policy's slo.query."""
    from memoffload import kube, probes
    from memoffload_autotuner import prometheus, rollout, service, tuner

    pace = rollout.Pace(access.seconds(bake), access.seconds(quarantine))
    schedule = tuner.Schedule(shared.reach(history, min_history, resolution), pace, access.seconds(period))
    with options.reporting(prometheus.PrometheusError, kube.ApiError, probes.ListenError):
        service.run(connection, schedule, namespace_label, scheduler, listen)
