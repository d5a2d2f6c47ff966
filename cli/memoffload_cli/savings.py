"""The commands `recommend` and `report`."""

import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from memoffload_cli import cluster_options as kubectl
from memoffload_cli import options
from memoffload_cli import prometheus_options as access

if TYPE_CHECKING:
    from memoffload_autotuner import prometheus as prometheus_


@access.connected
def recommend(
    workload: Annotated[str | None, typer.Argument(metavar="[KIND/]NAME", help="Only this workload.")] = None,
    allow_burstable: Annotated[
        bool, typer.Option("--allow-burstable", help="Also lower requests that make a pod Guaranteed.")
    ] = False,
    min_history: Annotated[str, access.duration("With less known than this, nothing is advised.")] = "1d",
    history: Annotated[str, access.duration("How far back to read, with --prometheus.")] = "7d",
    namespace: kubectl.Namespace = None,
    every: kubectl.AllNamespaces = False,
    context: kubectl.Context = None,
    kubeconfig: kubectl.Kubeconfig = None,
    form: options.OutputFormat = options.Output.TEXT,
    connection: "prometheus_.Connection | None" = None,
) -> None:
    """Give each container a memory request that fits what it needs now, with patches. Changes nothing."""
    from memoffload_autotuner import prometheus
    from memoffload_cli import recommendations, workload_history

    with kubectl.connected(kubeconfig, context) as cluster, options.reporting(prometheus.PrometheusError):
        scope = cluster.namespace(namespace, every)
        earlier = workload_history.needs(connection, scope, access.seconds(history), time.time()) if connection else {}
        found = recommendations.gather(cluster, scope, workload, access.seconds(min_history), allow_burstable, earlier)
    flags = [f"--{name}={value}" for name, value in (("kubeconfig", kubeconfig), ("context", context)) if value]
    recommendations.show(found, flags, form, kubectl.nothing_managed(scope))


def _price(value: float | None) -> float | None:
    if value is not None and not 0 <= value < math.inf:
        raise typer.BadParameter("must be a number of 0 or more, such as 3.50")
    return value


@access.connected
def report(
    connection: "prometheus_.Connection",
    file: Annotated[
        Path, typer.Option("--file", "-f", metavar="FILE", help="For the page. -o prints its figures instead.")
    ] = Path("memoffload-report.html"),
    price_per_gib_month: Annotated[
        float | None, typer.Option(metavar="NUMBER", callback=_price, help="What a GiB of RAM costs you a month.")
    ] = None,
    currency: Annotated[str, typer.Option(metavar="SIGN", help="Of that price.")] = "$",
    history: Annotated[str, access.duration("The period to report on.")] = "1d",
    until: access.Until = None,
    namespace: kubectl.Namespace = None,
    every: kubectl.AllNamespaces = False,
    form: options.OutputFormat = options.Output.TEXT,
) -> None:
    """Write one HTML page of what was saved and could be, beside the SLO record. Without -n it covers the cluster."""
    from memoffload_autotuner import prometheus
    from memoffload_cli import output, report_figures, report_page, workload_history

    with options.reporting(prometheus.PrometheusError, report_page.PageError):
        if form is options.Output.TEXT:
            report_page.check(file)
        scope = "" if every else namespace or ""
        record = workload_history.record(connection, scope, access.seconds(history), access.moment(until))
        figures = report_figures.of(record, price_per_gib_month)
        if form is not options.Output.TEXT:
            output.data(form, figures.to_json())
            return
        subject = ", ".join(
            [
                *(f"{name} {value}" for name, value in connection.labels.items()),
                *([f"namespace {scope}"] if scope else []),
            ]
        )
        report_page.write(file, record, figures, subject, currency)
        output.remark(f"The report is in {file}.")
