"""`memoffload recall`: brings offloaded memory back into RAM, by an annotation, and shows how far that has come."""

from datetime import UTC, datetime, timedelta
from typing import Annotated

import typer

from memoffload_cli import output
from memoffload_cli.options import common, kubectl, times

_LONGEST_HOLD = timedelta(days=365)


def command(
    what: Annotated[
        str,
        typer.Argument(
            metavar="[KIND/]NAME",
            autocompletion=kubectl.names_of("pods"),
            help="A pod, or a workload, policy or node, as in deploy/web, policy/cache, cmop/all and node/n1.",
        ),
    ],
    name: Annotated[str | None, typer.Argument(hidden=True, metavar="")] = None,
    hold: Annotated[str, times.duration("Offload nothing for this long, from now.", "Options")] = "1h",
    end: Annotated[bool, typer.Option("--end", help="End the hold, so that offloading goes on.")] = False,
    wait: Annotated[bool, typer.Option(help="Show progress until the memory is back.")] = True,
    namespace: kubectl.Namespace = None,
    context: kubectl.Context = None,
    kubeconfig: kubectl.Kubeconfig = None,
    output_format: common.OutputFormat = output.Format.TEXT,
) -> None:
    """Bring offloaded memory back into RAM, and hold offloading off for a time."""
    from memoffload_cli.commands.recall import request, targets

    kind, _, stated = f"{what}/{name}".partition("/") if name else what.rpartition("/")
    if not stated.strip(".") or "/" in stated:
        raise typer.BadParameter("must be one pod's name, or KIND/NAME", param_hint="[KIND/]NAME")
    if (seconds := times.seconds(hold)) > _LONGEST_HOLD.total_seconds():
        raise typer.BadParameter("may be a year at most; for good, exclude the pod", param_hint="--hold")
    with kubectl.connected(kubeconfig, context) as cluster:
        target = targets.find(cluster, cluster.namespace(namespace), kind, stated)
        if end:
            request.end(cluster, target, output_format)
            return
        until = (datetime.now(UTC) + timedelta(seconds=seconds)).replace(microsecond=0)
        succeeded = request.start(cluster, target, until, output_format, wait=wait)
    raise typer.Exit(0 if succeeded else 1)
