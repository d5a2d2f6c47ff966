"""The command line. Each command imports what it needs, because the agent's own memory comes out of the savings."""

import logging
import os
import sys
from datetime import timedelta
from pathlib import Path
from typing import Annotated

import typer

import memoffload
from memoffload_cli import cluster_options, inspection, options, prometheus_options, savings, setup, tuning

app = typer.Typer(
    help="Gives a Kubernetes cluster its idle memory back.",
    epilog="Exit codes: 0 success, 1 something named cannot be found, reached or used, 2 wrong usage.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_SERVICES = "Services (the Helm chart starts these)"
app.add_typer(setup.app, name="setup")
for command in (inspection.status, inspection.top, inspection.explain, inspection.doctor):
    app.command()(command)
for command in (savings.recommend, savings.report, tuning.tune):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"memoffload {memoffload.__version__}")
        raise typer.Exit


@app.callback()
def _start(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the release.")
    ] = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", envvar="MEMOFFLOAD_VERBOSE", help="Log each step and its outcome.")
    ] = False,
) -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("memoffload_agent").setLevel(logging.DEBUG if verbose else logging.NOTSET)


@app.command()
def validate(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="YAML or JSON. - is standard input.")],
) -> None:
    """Check policy files by the API server's rules, with no cluster."""
    from memoffload_cli import policies

    raise typer.Exit(0 if policies.validate(files) else 1)


@app.command()
def run(
    file: Annotated[str, typer.Option("--filename", "-f", metavar="POLICY.yaml", help="A file with one policy.")],
    cgroups: Annotated[
        list[str] | None, typer.Argument(metavar="CGROUP...", help="Paths below the cgroup root, besides hostCgroups.")
    ] = None,
    state_dir: options.StateDir = Path("/run/memoffload"),
    cgroup_root: options.CgroupRoot = options.CGROUP_ROOT,
    lru_gen: options.LruGen = options.LRU_GEN,
    listen: Annotated[
        str | None, typer.Option(metavar="[HOST]:PORT", help="Serve /metrics, /healthz and /readyz here.")
    ] = None,
    container_metrics: options.ContainerMetrics = True,
    priority: Annotated[
        list[str] | None, typer.Option(metavar="CGROUP=N", help="As a pod's, and 0 by default. The lowest gives first.")
    ] = None,
    disk_write_rate: options.DiskWriteRate = None,
    disk_write_burst: options.DiskWriteBurst = None,
    min_available: options.MinAvailable = None,
    max_pool: options.MaxPool = None,
    migration_rate: options.MigrationRate = None,
) -> None:
    """Apply one policy to cgroups, with no cluster, until Ctrl-C or SIGTERM. The selector is ignored."""
    from memoffload import probes
    from memoffload.api import policy_file
    from memoffload_agent import service
    from memoffload_agent.kernel import files, host
    from memoffload_agent.state import journal
    from memoffload_cli import policies, progress

    with options.reporting(policy_file.PolicyFileError, files.KernelError, journal.JournalError, probes.ListenError):
        document = policies.read_one(file)
        if not cgroups and not getattr(document.spec, "host_cgroups", None):
            raise typer.BadParameter("name at least one, or give a policy with hostCgroups", param_hint="CGROUP...")
        if document.spec.slo.query:
            raise policy_file.PolicyFileError(f"{file}: only a cluster's autotuner checks slo.query; take it out")
        limits = options.given(
            disk_write_rate=disk_write_rate,
            disk_write_burst=disk_write_burst,
            min_available=min_available,
            max_pool=max_pool,
            migration_rate=migration_rate,
        )
        work = document.name, document.spec, cgroups or [], options.priorities(priority or []), limits
        endpoint = service.Endpoint(listen, container_metrics) if listen else None
        with progress.display() as show:
            service.run_standalone(*work, host.Paths(cgroup_root, lru_gen), state_dir, endpoint, show)


@app.command(rich_help_panel=_SERVICES)
def agent(
    node_name: Annotated[str, typer.Option(envvar="NODE_NAME", help="The node that this agent runs on.")],
    state_dir: options.StateDir = Path("/var/lib/memoffload"),
    cgroup_root: options.CgroupRoot = options.CGROUP_ROOT,
    lru_gen: options.LruGen = options.LRU_GEN,
    damon: options.Damon = options.DAMON,
    listen: options.Listen = ":9464",
    container_metrics: options.ContainerMetrics = True,
    pod: Annotated[
        str | None, typer.Option(envvar="MEMOFFLOAD_POD", metavar="NAMESPACE/NAME", help="Its own, for `top` to find.")
    ] = None,
    credentials: Annotated[
        Path, typer.Option(metavar="DIR", help="Holds the service account's token and ca.crt.")
    ] = Path("/var/run/secrets/kubernetes.io/serviceaccount"),
    disk_write_rate: options.DiskWriteRate = None,
    disk_write_burst: options.DiskWriteBurst = None,
) -> None:
    """Offload the containers that this node's MemoryOffloadNode lists. A limit given here replaces the chart's."""
    from memoffload import probes
    from memoffload_agent import service
    from memoffload_agent.cluster import client
    from memoffload_agent.kernel import host
    from memoffload_agent.state import journal

    with options.reporting(client.ApiError, journal.JournalError, probes.ListenError):
        limits = options.given(disk_write_rate=disk_write_rate, disk_write_burst=disk_write_burst)
        endpoint = service.Endpoint(listen, container_metrics)
        paths = host.Paths(cgroup_root, lru_gen, damon=damon)
        service.run_agent(node_name, pod, paths, state_dir, endpoint, credentials, limits)


@app.command(rich_help_panel=_SERVICES)
def operator(
    limits: Annotated[str, typer.Option(metavar="JSON", help="The administrator's limits, as in the chart.")] = "{}",
    listen: options.Listen = ":8080",
    capacity_share: Annotated[
        str | None,
        typer.Option(metavar="PERCENT", callback=options.share, help="Offer this much of each node's saving to pods."),
    ] = None,
    capacity_window: Annotated[
        str, typer.Option(metavar="DURATION", help="A saving is offered once it has lasted this long.")
    ] = "1h",
    lease: Annotated[
        str | None, typer.Option(metavar="NAME", help="Write only while holding this Lease, in its own namespace.")
    ] = None,
    identity: Annotated[
        str | None, typer.Option(envvar="POD_NAME", metavar="NAME", help="In the Lease. By default a random one.")
    ] = None,
) -> None:
    """Resolve policies to assignments, and keep their status true."""
    from memoffload import kube, probes
    from memoffload.api import policy_file, scalars
    from memoffload_cli import policies
    from memoffload_operator import capacity, service

    with options.reporting(policy_file.PolicyFileError, kube.ApiError, probes.ListenError):
        parsed, terms = policies.parse_limits(limits), None
        if capacity_share:
            if not scalars.fraction(parsed.min_available):
                raise policy_file.PolicyFileError("with limits.minAvailable at 0%, the safety valve would never open")
            window = timedelta(seconds=prometheus_options.seconds(capacity_window))
            terms = capacity.Terms(scalars.fraction(capacity_share), window)
        service.run(parsed, terms, listen, service.Election(lease, identity or os.urandom(8).hex()) if lease else None)


@app.command(rich_help_panel=_SERVICES)
def withdraw(context: cluster_options.Context = None, kubeconfig: cluster_options.Kubeconfig = None) -> None:
    """Take memoffload.io/reclaimed-memory off every node, once no operator offers it."""
    from memoffload_operator import api

    with cluster_options.connected(kubeconfig, context) as cluster:
        for name in api.Api(cluster.client).withdraw_everywhere():
            print(f"node {name} no longer offers reclaimed memory")


app.command(rich_help_panel=_SERVICES)(tuning.autotuner)


def main() -> None:
    app(cluster_options.command_first(sys.argv[1:]))
