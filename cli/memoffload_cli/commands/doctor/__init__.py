"""`memoffload doctor`: checks the kernel features of this host, or of a cluster's nodes."""

from typing import Annotated

import typer

from memoffload_cli import output
from memoffload_cli.options import common, host_paths, kubectl


def command(
    nodes: Annotated[
        list[str] | None,
        typer.Argument(metavar="NODE...", autocompletion=kubectl.names_of("nodes"), help="These instead of this host."),
    ] = None,
    all_nodes: Annotated[bool, typer.Option("--all-nodes", "-A", help="Every node of the cluster.")] = False,
    cgroup_root: host_paths.CgroupRoot = host_paths.CGROUP_ROOT,
    lru_gen: host_paths.LruGen = host_paths.LRU_GEN,
    context: kubectl.Context = None,
    kubeconfig: kubectl.Kubeconfig = None,
    output_format: common.OutputFormat = output.Format.TEXT,
) -> None:
    """Say what this host or a cluster's nodes can offload, also before an install. Changes nothing."""

    if nodes or all_nodes or context or kubeconfig:
        from memoffload_cli.commands.doctor import before_install, cluster_nodes

        with kubectl.connected(kubeconfig, context) as cluster:
            examiner = cluster_nodes if before_install.is_installed(cluster) else before_install
            rows = examiner.examine(cluster, nodes or ())
        if output_format is output.Format.TEXT:
            examiner.print_text(rows)
        else:
            output.data(output_format, {"items": rows})
        raise typer.Exit(0 if rows and all(row["supported"] for row in rows) else 1)

    from memoffload_agent.kernel import host
    from memoffload_cli.commands.doctor import this_host

    found = host.probe(host.Paths(cgroup_root, lru_gen))
    this_host.print_text(found) if output_format is output.Format.TEXT else output.data(
        output_format, this_host.as_data(found)
    )
    raise typer.Exit(1 if found.missing_feature else 0)
