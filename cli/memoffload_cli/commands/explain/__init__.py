"""`memoffload explain`: says which policy a pod has, and what keeps its memory from being offloaded."""

from typing import Annotated

import typer

from memoffload_cli import output
from memoffload_cli.options import common, kubectl, views


def command(
    pod: Annotated[
        str, typer.Argument(metavar="POD", autocompletion=kubectl.names_of("pods"), help="Or NAMESPACE/POD.")
    ],
    namespace: kubectl.Namespace = None,
    context: kubectl.Context = None,
    kubeconfig: kubectl.Kubeconfig = None,
    output_format: common.OutputFormat = output.Format.TEXT,
) -> None:
    """Say which policy a pod has and why, what is done to it, and what holds it back."""
    from memoffload_cli.commands.explain import explanation, text

    prefix, _, name = pod.rpartition("/")
    if not name.strip("."):
        raise typer.BadParameter("must be a pod's name", param_hint="POD")
    stated = namespace if prefix in ("", *views.SPELLINGS["pod"]) else kubectl.checked_namespace(prefix)
    with kubectl.connected(kubeconfig, context) as cluster:
        found = explanation.of(cluster, cluster.namespace(stated), name)
    if output_format is output.Format.TEXT:
        print(text.render(found))
    else:
        output.data(output_format, found.to_json())
