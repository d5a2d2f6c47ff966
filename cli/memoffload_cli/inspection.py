"""The commands `status`, `top`, `explain` and `doctor`."""

import sys
from enum import StrEnum
from typing import Annotated

import typer

from memoffload_cli import cluster_options as kubectl
from memoffload_cli import options

_SPELLINGS = {
    "policy": ("policy", "policies", "mop"),
    "node": ("node", "nodes", "no", "mon"),
    "pod": ("pod", "pods", "po"),
}


class Order(StrEnum):
    SAVED = "saved"
    SAVEABLE = "saveable"
    HARM = "harm"
    NAME = "name"


def _view(text: str) -> str:
    for view, spellings in _SPELLINGS.items():
        if text.lower() in spellings:
            return view
    raise typer.BadParameter(f"{text!r} must be policy, node or pod, and a name comes after that")


def _views(incomplete: str) -> list[str]:
    return [view for view in _SPELLINGS if view.startswith(incomplete)]


View = Annotated[
    str, typer.Argument(metavar="policy|node|pod", callback=_view, autocompletion=_views, help="The rows.")
]
Name = Annotated[str | None, typer.Argument(metavar="NAME", help="Only this one.")]


def status(
    view: View = "policy",
    name: Name = None,
    namespace: kubectl.Namespace = None,
    every: kubectl.AllNamespaces = False,
    context: kubectl.Context = None,
    kubeconfig: kubectl.Kubeconfig = None,
    form: options.OutputFormat = options.Output.TEXT,
) -> None:
    """Show what is saved, who is harmed and what is wrong."""
    from memoffload_cli import status

    with kubectl.connected(kubeconfig, context) as cluster:
        scope = cluster.namespace(namespace, every or view == "node")
        if view == "node":
            listing, empty = status.of_nodes(cluster), "No node is known; see that the operator's pod is running."
        elif view == "pod":
            listing, empty = status.of_pods(cluster, scope), kubectl.nothing_managed(scope)
        else:
            listing, empty = (
                status.of_policies(cluster, scope),
                f"There is no policy{scope and f' in {scope}; try -A'}.",
            )
        status.show(status.named(listing, "managed pod" if view == "pod" else view, name, scope), form, empty)


def top(
    view: View = "pod",
    name: Name = None,
    sort_by: Annotated[Order, typer.Option(help="Harm is the worst rate as a share of its SLO.")] = Order.SAVED,
    interval: Annotated[int, typer.Option(metavar="SECONDS", min=1, max=3600, help="Between readings.")] = 5,
    once: Annotated[bool, typer.Option("--once", help="Print one reading, as it does off a terminal.")] = False,
    namespace: kubectl.Namespace = None,
    every: kubectl.AllNamespaces = False,
    context: kubectl.Context = None,
    kubeconfig: kubectl.Kubeconfig = None,
    form: options.OutputFormat = options.Output.TEXT,
) -> None:
    """Watch savings beside pressure and promotions, until Ctrl-C."""
    from memoffload_cli import cluster as cluster_
    from memoffload_cli import output, top

    with kubectl.connected(kubeconfig, context) as cluster:
        scope = cluster.namespace(namespace, every or (view == "node" and not namespace))

        def read() -> list[output.Row]:
            found = cluster.managed(scope, live=True, node_name=name if name and view == "node" else "")
            rows = [
                row for row in top.rows(found, view, sort_by) if name in (None, row[view], row[view].partition("/")[2])
            ]
            if name and not rows:
                raise cluster_.missing(
                    f"{view} with managed containers named", name, {getattr(each, view) for each in found}, scope
                )
            return rows

        rows = read()
        if form is not options.Output.TEXT:
            output.data(form, {"items": rows})
        elif not rows:
            output.remark(kubectl.nothing_managed(scope))
        elif once or not sys.stdout.isatty():
            print(top.table(rows, view))
        else:
            top.follow(top.table(rows, view), lambda: top.table(read(), view), interval)


def explain(
    pod: Annotated[
        str, typer.Argument(metavar="POD", autocompletion=kubectl.names_of("pods"), help="Or NAMESPACE/POD.")
    ],
    namespace: kubectl.Namespace = None,
    context: kubectl.Context = None,
    kubeconfig: kubectl.Kubeconfig = None,
    form: options.OutputFormat = options.Output.TEXT,
) -> None:
    """Say which policy a pod has and why, what is done to it, and what holds it back."""
    from memoffload_cli import explanation, explanation_text, output

    prefix, _, name = pod.rpartition("/")
    if not name.strip("."):
        raise typer.BadParameter("must be a pod's name", param_hint="POD")
    stated = namespace if prefix in ("", *_SPELLINGS["pod"]) else kubectl.checked_namespace(prefix)
    with kubectl.connected(kubeconfig, context) as cluster:
        found = explanation.of(cluster, cluster.namespace(stated), name)
    if form is options.Output.TEXT:
        print(explanation_text.render(found))
    else:
        output.data(form, found.to_json())


def doctor(
    nodes: Annotated[
        list[str] | None,
        typer.Argument(metavar="NODE...", autocompletion=kubectl.names_of("nodes"), help="These instead of this host."),
    ] = None,
    all_nodes: Annotated[bool, typer.Option("--all-nodes", "-A", help="Every node of the cluster.")] = False,
    cgroup_root: options.CgroupRoot = options.CGROUP_ROOT,
    lru_gen: options.LruGen = options.LRU_GEN,
    context: kubectl.Context = None,
    kubeconfig: kubectl.Kubeconfig = None,
    form: options.OutputFormat = options.Output.TEXT,
) -> None:
    """Say what this host or a cluster's nodes can offload, and how to get what they lack. Changes nothing."""
    from memoffload_cli import output

    if nodes or all_nodes or context or kubeconfig:
        from memoffload_cli import node_diagnosis

        with kubectl.connected(kubeconfig, context) as cluster:
            rows = node_diagnosis.examine(cluster, nodes or ())
        node_diagnosis.print_text(rows) if form is options.Output.TEXT else output.data(form, {"items": rows})
        raise typer.Exit(0 if rows and all(row["supported"] for row in rows) else 1)

    from memoffload_agent.kernel import host
    from memoffload_cli import diagnosis

    found = host.probe(host.Paths(cgroup_root, lru_gen))
    diagnosis.print_text(found) if form is options.Output.TEXT else output.data(form, diagnosis.as_data(found))
    raise typer.Exit(1 if found.missing_feature else 0)
