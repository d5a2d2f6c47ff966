"""`memoffload run`: starts the agent on given cgroups, with no cluster."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from memoffload_cli import user_errors
from memoffload_cli.options import common, host_paths, node_limits, recording


def command(
    file: Annotated[str, typer.Option("--filename", "-f", metavar="POLICY.yaml", help="A file with one policy.")],
    cgroups: Annotated[
        list[str] | None, typer.Argument(metavar="CGROUP...", help="Paths below the cgroup root, besides hostCgroups.")
    ] = None,
    state_dir: host_paths.StateDir = Path("/run/memoffload"),
    cgroup_root: host_paths.CgroupRoot = host_paths.CGROUP_ROOT,
    lru_gen: host_paths.LruGen = host_paths.LRU_GEN,
    listen: Annotated[
        str | None, typer.Option(metavar="[HOST]:PORT", help="Serve /metrics, /healthz and /readyz here.")
    ] = None,
    container_metrics: common.ContainerMetrics = True,
    priority: Annotated[
        list[str] | None, typer.Option(metavar="CGROUP=N", help="As a pod's, and 0 by default. The lowest gives first.")
    ] = None,
    disk_write_rate: node_limits.DiskWriteRate = None,
    disk_write_burst: node_limits.DiskWriteBurst = None,
    min_available: node_limits.MinAvailable = None,
    max_pool: node_limits.MaxPool = None,
    migration_rate: node_limits.MigrationRate = None,
    recall_rate: node_limits.RecallRate = None,
    no_override_swap_limit: node_limits.NoOverrideSwapLimit = False,
    recall_on_exit: Annotated[
        bool, typer.Option("--recall-on-exit", help="On Ctrl-C or SIGTERM, first bring offloaded memory back into RAM.")
    ] = False,
    record: recording.Directory = None,
    record_limit: recording.Limit = recording.LIMIT,
) -> None:
    """Apply one policy to cgroups, with no cluster, until Ctrl-C or SIGTERM. The selector is ignored."""
    from memoffload.api import policy_file
    from memoffload.serving import http
    from memoffload_agent import service
    from memoffload_agent.kernel import files, host
    from memoffload_agent.state import journal
    from memoffload_cli import policy_input
    from memoffload_cli.commands.run import progress

    with user_errors.reporting(policy_file.PolicyFileError, files.KernelError, journal.JournalError, http.ListenError):
        document = policy_input.read_one(file)
        if not cgroups and not getattr(document.spec, "host_cgroups", None):
            raise typer.BadParameter("name at least one, or give a policy with hostCgroups", param_hint="CGROUP...")
        if document.spec.slo.query:
            raise policy_file.PolicyFileError(f"{file}: only a cluster's autotuner checks slo.query; take it out")
        limits = node_limits.given(
            disk_write_rate=disk_write_rate,
            disk_write_burst=disk_write_burst,
            min_available=min_available,
            max_pool=max_pool,
            migration_rate=migration_rate,
            recall_rate=recall_rate,
            override_swap_limit=not no_override_swap_limit,
        )
        work = document.name, document.spec, cgroups or [], parse_priorities(priority or []), limits
        endpoint = service.Endpoint(listen, container_metrics) if listen else None
        recorder = recording.recorder(record, record_limit)
        paths = host.Paths(cgroup_root, lru_gen)
        with progress.display() as show:
            service.run_standalone(*work, paths, state_dir, endpoint, show, recorder, recall_on_exit=recall_on_exit)


def parse_priorities(pairs: Sequence[str]) -> dict[str, int]:
    for pair in pairs:
        if not re.fullmatch(r".+=-?[0-9]{1,10}", pair):
            raise typer.BadParameter(
                f"{pair!r} must be CGROUP=NUMBER, such as jobs/report=-10", param_hint="--priority"
            )
    return {cgroup: int(number) for cgroup, _, number in (pair.rpartition("=") for pair in pairs)}
