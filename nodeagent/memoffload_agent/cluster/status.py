"""Builds the node's status, and decides when a change is worth a write."""

from datetime import datetime
from typing import Any

import memoffload
from memoffload.api import conditions, node
from memoffload.control.steps import State
from memoffload_agent import report
from memoffload_agent.kernel import tree

_SHORT = "MemoryShort"
_NOTABLE_BYTES = 4 << 20
_NOTABLE_SHARE = 0.05


def build(
    latest: report.NodeReport, spec_problem: str | None, previous: list[conditions.Condition], now: datetime
) -> node.NodeStatus:
    containers = [
        node.ContainerStatus(container_id=where.container_id, **_figures(each))
        for where, each in latest.containers.items()
        if isinstance(where, tree.ContainerRef)
    ]
    services = [
        node.ServiceStatus(cgroup=where, assignment=each.target.assignment, **_figures(each))
        for where, each in latest.containers.items()
        if isinstance(where, str)
    ]
    if latest.supplies and latest.supplies.short:
        short = conditions.Finding(_SHORT, True, "BelowMinAvailable", "best-effort pods are giving up memory")
    else:
        short = conditions.Finding(_SHORT, False, "EnoughAvailable", "only cold memory is offloaded")
    if blocker := latest.host.blocker:
        ready = conditions.Finding(conditions.READY, False, f"No{blocker.name}", blocker.detail)
    elif spec_problem:
        ready = conditions.Finding(conditions.READY, False, "UnreadableSpec", spec_problem)
    else:
        ready = conditions.Finding(conditions.READY, True, "Supported", "the node can offload memory")
    return node.NodeStatus(
        **dict(node.totals([*containers, *services])),
        observed_generation=latest.generation,
        reported_at=now,
        agent_version=memoffload.__version__,
        features=[
            node.Feature(name=each.name, available=each.available, detail=each.detail) for each in latest.host.features
        ],
        containers=containers,
        host_cgroups=services,
        conditions=conditions.stamp([ready, short], previous, latest.generation or 0, now),
    )


def _figures(each: report.ContainerReport) -> dict[str, Any]:
    figures = {"revision": each.target.revision, "state": each.state, "problem": each.problem, "tiers": [*each.tiers]}
    if not (reading := each.reading):
        return figures
    return figures | {
        "saved_bytes": reading.saved,
        "saveable_bytes": reading.saveable,
        "offloaded_bytes": reading.usage.offloaded,
        "dropped_cache_bytes": reading.dropped_cache,
    }


def _by_name(status: node.NodeStatus) -> dict[str, node.CgroupStatus]:
    containers: dict[str, node.CgroupStatus] = {each.container_id: each for each in status.containers}
    return containers | {each.cgroup: each for each in status.host_cgroups}


def differs(old: node.NodeStatus, new: node.NodeStatus) -> bool:
    """Small drifts, and the turn between Offloading and Settled that every round can bring, wait for a heartbeat."""
    return _outline(old) != _outline(new) or any(
        _moved(before.saved_bytes, after.saved_bytes)
        or _moved(before.saveable_bytes, after.saveable_bytes)
        or _moved(before.dropped_cache_bytes, after.dropped_cache_bytes)
        for before, after in zip(_by_name(old).values(), _by_name(new).values(), strict=True)
    )


def _outline(status: node.NodeStatus) -> object:
    containers = [
        (
            name,
            each.revision,
            each.problem,
            State.SETTLED if each.state == State.OFFLOADING else each.state,
        )
        for name, each in _by_name(status).items()
    ]
    return status.observed_generation, status.features, containers, [each.reason for each in status.conditions]


def _moved(before: int | None, after: int | None) -> bool:
    before, after = before or 0, after or 0
    return abs(after - before) > max(_NOTABLE_BYTES, before * _NOTABLE_SHARE)
