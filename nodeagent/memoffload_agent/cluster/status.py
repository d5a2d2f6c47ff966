"""Builds the node's status, and decides when a change is worth a write."""

from datetime import datetime

import memoffload
from memoffload.api import conditions, node
from memoffload.control.steps import State
from memoffload_agent import report
from memoffload_agent.kernel import tree

_NOTABLE_BYTES = 4 << 20
_NOTABLE_SHARE = 0.05


def build(
    latest: report.NodeReport, spec_problem: str | None, previous: list[conditions.Condition], now: datetime
) -> node.NodeStatus:
    containers = [
        _container(where.container_id, each)
        for where, each in latest.containers.items()
        if isinstance(where, tree.ContainerRef)
    ]
    if blocker := latest.host.blocker:
        ready = conditions.Finding(conditions.READY, False, f"No{blocker.name}", blocker.detail)
    elif spec_problem:
        ready = conditions.Finding(conditions.READY, False, "UnreadableSpec", spec_problem)
    else:
        ready = conditions.Finding(conditions.READY, True, "Supported", "the node can offload memory")
    return node.NodeStatus(
        **dict(node.totals(containers)),
        observed_generation=latest.generation,
        reported_at=now,
        agent_version=memoffload.__version__,
        features=[
            node.Feature(name=each.name, available=each.available, detail=each.detail) for each in latest.host.features
        ],
        containers=containers,
        conditions=conditions.stamp([ready], previous, latest.generation or 0, now),
    )


def _container(container_id: str, each: report.ContainerReport) -> node.ContainerStatus:
    reading = each.reading
    return node.ContainerStatus(
        container_id=container_id,
        revision=each.target.revision,
        state=each.state,
        problem=each.problem,
        tiers=list(each.tiers),
        saved_bytes=reading.saved if reading else None,
        saveable_bytes=reading.saveable if reading else None,
        offloaded_bytes=reading.usage.offloaded if reading else None,
        dropped_cache_bytes=reading.dropped_cache if reading else None,
    )


def differs(old: node.NodeStatus, new: node.NodeStatus) -> bool:
    """Small drifts, and the turn between Offloading and Settled that every round can bring, wait for a heartbeat."""
    return _outline(old) != _outline(new) or any(
        _moved(before.saved_bytes, after.saved_bytes)
        or _moved(before.saveable_bytes, after.saveable_bytes)
        or _moved(before.dropped_cache_bytes, after.dropped_cache_bytes)
        for before, after in zip(old.containers, new.containers, strict=True)
    )


def _outline(status: node.NodeStatus) -> object:
    containers = [
        (
            each.container_id,
            each.revision,
            each.problem,
            State.SETTLED if each.state == State.OFFLOADING else each.state,
        )
        for each in status.containers
    ]
    return status.observed_generation, status.features, containers, [each.reason for each in status.conditions]


def _moved(before: int | None, after: int | None) -> bool:
    before, after = before or 0, after or 0
    return abs(after - before) > max(_NOTABLE_BYTES, before * _NOTABLE_SHARE)
