"""How far a recall has come in each container, by its agent's reports."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from enum import StrEnum

from memoffload.api import node, schema
from memoffload.states import State
from memoffload_cli import cluster_reader, output
from memoffload_cli.commands.recall import targets

_POLL_SECONDS = 2.0
_PATIENCE_SECONDS = 120.0  # For the operator and an agent to take the request up, while nothing else changes.
_MAX_NODES_BY_NAME = 8
_NOT_TAKEN_UP = "the request has not been taken up; see that the operator's pod and the node's agent are running"
_HOLD_ENDED = "the hold ended before all was back; run this again with a longer --hold"


class Phase(StrEnum):
    WAITING = "Waiting"
    RECALLING = "Recalling"
    DONE = "Done"
    STOPPED = "Stopped"
    UNABLE = "Unable"  # Its node's agent can recall nothing at all.


class Progress(schema.Model):
    namespace: str
    pod: str
    container: str
    node: str
    phase: Phase
    recalled_bytes: int | None
    remaining_bytes: int | None
    problem: str | None


def read(
    cluster: cluster_reader.ClusterReader, target: targets.Target, until: datetime, *, live: bool
) -> list[Progress]:
    if target.nodes is not None and len(target.nodes) <= _MAX_NODES_BY_NAME:
        nodes = [each for name in sorted(target.nodes) for each in cluster.nodes(name) if each.name == name]
    else:
        nodes = [each for each in cluster.nodes() if target.nodes is None or each.name in target.nodes]
    found = (
        _progress(each, offload_node, until)
        for offload_node in (cluster.live(nodes) if live else nodes)
        for each in offload_node.managed()
        if target.covers(each)
    )
    return sorted(found, key=lambda each: (each.namespace, each.pod, each.container, each.node))


def follow(cluster: cluster_reader.ClusterReader, target: targets.Target, until: datetime) -> list[Progress]:
    """Prints a line at each change, until every container is done or cannot go on."""
    shown, changed_at = "", time.monotonic()
    found = read(cluster, target, until, live=True)
    while True:
        if (line := _summary(found)) != shown:
            output.remark(shown := line)
            changed_at = time.monotonic()
        phases = {each.phase for each in found}
        if Phase.RECALLING not in phases and (
            Phase.WAITING not in phases or time.monotonic() - changed_at > _PATIENCE_SECONDS
        ):
            return _given_up(found, _NOT_TAKEN_UP)
        time.sleep(_POLL_SECONDS)
        if datetime.now(UTC) >= until:
            return _given_up(found, _HOLD_ENDED)
        found = read(cluster, target, until, live=True)


def _progress(
    container: cluster_reader.ManagedContainer, offload_node: cluster_reader.ParsedNode, until: datetime
) -> Progress:
    report, assigned = container.report, container.settings.recall_until
    current = assigned is not None and assigned >= until and report.state not in (State.PENDING, State.NOT_FOUND)
    if problem := offload_node.why_no_recall():
        phase = Phase.UNABLE
    else:
        phase, problem = _phase(report) if current else (Phase.WAITING, None)
    recall = report.recall if current else None
    return Progress(
        namespace=container.namespace,
        pod=container.pod,
        container=container.container,
        node=container.node,
        phase=phase,
        recalled_bytes=recall.recalled_bytes if recall else None,
        remaining_bytes=recall.remaining_bytes if recall else report.offloaded_bytes,
        problem=problem,
    )


def _phase(report: node.CgroupStatus) -> tuple[Phase, str | None]:
    if report.state in (State.FAILED, State.UNSUPPORTED):
        return Phase.STOPPED, report.problem or f"its state is {report.state}"
    if (recall := report.recall) is None:
        return Phase.DONE if report.offloaded_bytes == 0 or report.state == State.PROTECTED else Phase.WAITING, None
    return Phase.DONE if recall.finished else Phase.STOPPED if recall.problem else Phase.RECALLING, recall.problem


def _summary(found: Sequence[Progress]) -> str:
    recalled = sum(each.recalled_bytes or 0 for each in found)
    remaining = sum(each.remaining_bytes or 0 for each in found)
    done = sum(each.phase is Phase.DONE for each in found)
    return f"{output.size(recalled)} recalled, {output.size(remaining)} to go, {done} of {len(found)} containers done"


def _given_up(found: Sequence[Progress], why: str) -> list[Progress]:
    stopped = {"phase": Phase.STOPPED, "problem": why}
    return [
        each.model_copy(update=stopped) if each.phase in (Phase.WAITING, Phase.RECALLING) else each for each in found
    ]
