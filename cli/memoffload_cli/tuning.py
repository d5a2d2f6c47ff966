"""The commands `tune` and `autotuner`."""

import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from memoffload_cli import options
from memoffload_cli import tuning_options as shared

_MOMENTS = ["%Y-%m-%d", "%Y-%m-%dT%H:%M", "%Y-%m-%dT%H:%M:%S", "%Y-%m-%dT%H:%M:%S%z"]


def tune(
    url: shared.Url,
    policies: Annotated[
        list[str] | None,
        typer.Option("--policy", metavar="[NAMESPACE/]NAME", show_default="all", help="A policy to tune."),
    ] = None,
    plot: Annotated[Path, typer.Option(metavar="FILE", help="For the trade-off: PNG, SVG or PDF.")] = Path(
        "tuning.png"
    ),
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Write no file.")] = False,
    output: options.OutputFormat = options.Output.TEXT,
    scheduler: shared.Scheduler = None,
    timeout: shared.Timeout = "1m",
    ca_file: shared.CaFile = None,
    bearer_token_file: shared.TokenFile = None,
    username: shared.Username = None,
    password_file: shared.PasswordFile = None,
    tenant: shared.Tenant = None,
    cluster_labels: shared.ClusterLabels = None,
    history: shared.History = "7d",
    min_history: shared.MinHistory = "2d",
    resolution: shared.Resolution = "5m",
    until: Annotated[
        datetime | None,
        typer.Option(metavar="TIME", formats=_MOMENTS, show_default="now", help="In UTC.", rich_help_panel="History"),
    ] = None,
    cold_age: Annotated[str | None, shared.bound("2m..8h")] = None,
    percentile: Annotated[str | None, shared.bound("50..100")] = None,
    warmup: Annotated[str | None, shared.bound("0s..24h")] = None,
) -> None:
    """Find better values for each policy's `tuning` from its history. Changes nothing, and needs no cluster."""
    from memoffload_autotuner import fleet, prometheus
    from memoffload_cli import tuning_plot, tuning_run

    access = ca_file, bearer_token_file, username, password_file, tenant, cluster_labels
    connection = shared.connection(url, timeout, *access)
    reach = shared.reach(history, min_history, resolution)
    bounds = shared.bounds(coldAge=cold_age, percentile=percentile, warmup=warmup)
    now = until.replace(tzinfo=until.tzinfo or UTC).timestamp() if until else time.time()
    with options.reporting(prometheus.PrometheusError, fleet.FleetError, tuning_plot.PlotError):
        if not no_plot:
            tuning_plot.check(plot)
        answers = tuning_run.answers(connection, policies or [], bounds, reach, now, scheduler)
        (tuning_run.print_json if output is options.Output.JSON else tuning_run.print_text)(answers)
        searched = {name: answer for name, answer in answers.items() if answer.tried}
        if searched and not no_plot:
            tuning_plot.draw(searched, plot)
            typer.echo(f"The settings that were tried are plotted in {plot}.", err=True)
    raise typer.Exit(0 if searched else 1)


def autotuner(
    url: shared.Url,
    namespace_label: Annotated[
        str, typer.Option(metavar="NAME", callback=shared.label_name, help="Confines a policy's slo.query.")
    ] = "namespace",
    scheduler: shared.Scheduler = None,
    listen: options.Listen = ":8080",
    timeout: shared.Timeout = "1m",
    ca_file: shared.CaFile = None,
    bearer_token_file: shared.TokenFile = None,
    username: shared.Username = None,
    password_file: shared.PasswordFile = None,
    tenant: shared.Tenant = None,
    cluster_labels: shared.ClusterLabels = None,
    history: shared.History = "7d",
    min_history: shared.MinHistory = "2d",
    resolution: shared.Resolution = "5m",
    period: Annotated[str, shared.duration("Between a policy's searches.", "Rollout")] = "1d",
    bake: Annotated[str, shared.duration("How long each stage is watched.", "Rollout")] = "4h",
    quarantine: Annotated[str, shared.duration("How long a rollback counts.", "Rollout")] = "7d",
) -> None:
    """Recommend and roll out better settings, and check each policy's slo.query."""
    from memoffload import kube, probes
    from memoffload_autotuner import prometheus, rollout, service, tuner

    access = ca_file, bearer_token_file, username, password_file, tenant, cluster_labels
    connection = shared.connection(url, timeout, *access)
    pace = rollout.Pace(shared.seconds(bake), shared.seconds(quarantine))
    schedule = tuner.Schedule(shared.reach(history, min_history, resolution), pace, shared.seconds(period))
    with options.reporting(prometheus.PrometheusError, kube.ApiError, probes.ListenError):
        service.run(connection, schedule, namespace_label, scheduler, listen)
