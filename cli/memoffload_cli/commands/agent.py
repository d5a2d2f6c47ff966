"""`memoffload agent`: starts the agent of one Kubernetes node."""

from pathlib import Path
from typing import Annotated

import typer

from memoffload_cli import user_errors
from memoffload_cli.options import common, host_paths, node_limits, recording


def command(
    node_name: Annotated[str, typer.Option(envvar="NODE_NAME", help="The node that this agent runs on.")],
    state_dir: host_paths.StateDir = Path("/var/lib/memoffload"),
    cgroup_root: host_paths.CgroupRoot = host_paths.CGROUP_ROOT,
    lru_gen: host_paths.LruGen = host_paths.LRU_GEN,
    damon: host_paths.Damon = host_paths.DAMON,
    listen: common.Listen = ":9464",
    container_metrics: common.ContainerMetrics = True,
    pod: Annotated[
        str | None, typer.Option(envvar="MEMOFFLOAD_POD", metavar="NAMESPACE/NAME", help="Its own, for `top` to find.")
    ] = None,
    credentials: Annotated[
        Path, typer.Option(metavar="DIR", help="Holds the service account's token and ca.crt.")
    ] = Path("/var/run/secrets/kubernetes.io/serviceaccount"),
    disk_write_rate: node_limits.DiskWriteRate = None,
    disk_write_burst: node_limits.DiskWriteBurst = None,
    record: recording.Directory = None,
    record_limit: recording.Limit = recording.LIMIT,
) -> None:
    """Offload the containers that this node's MemoryOffloadNode lists. A limit given here replaces the chart's."""
    from memoffload.serving import http
    from memoffload_agent import service
    from memoffload_agent.cluster import client
    from memoffload_agent.kernel import host
    from memoffload_agent.state import journal

    with user_errors.reporting(client.ApiError, journal.JournalError, http.ListenError):
        limits = node_limits.given(disk_write_rate=disk_write_rate, disk_write_burst=disk_write_burst)
        endpoint = service.Endpoint(listen, container_metrics)
        paths = host.Paths(cgroup_root, lru_gen, damon=damon)
        recorder = recording.recorder(record, record_limit)
        service.run_agent(node_name, pod, paths, state_dir, endpoint, credentials, limits, recorder)
