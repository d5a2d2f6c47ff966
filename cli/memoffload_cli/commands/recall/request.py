"""Starts a recall and ends its hold. Only the annotation is written, never a spec or a template."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from memoffload import kube
from memoffload.api import recall
from memoffload_cli import cluster_reader, output
from memoffload_cli.commands.recall import progress, targets

_COLUMNS: tuple[output.Column, ...] = (
    *((key.upper(), key, str) for key in ("namespace", "pod", "container", "node")),
    ("RECALLED", "recalledBytes", output.size),
    ("REMAINING", "remainingBytes", output.size),
    ("PHASE", "phase", str),
)


def start(
    cluster: cluster_reader.ClusterReader,
    target: targets.Target,
    until: datetime,
    output_format: output.Format,
    *,
    wait: bool,
) -> bool:
    """Returns whether nothing went wrong. If no agent concerned can recall, nothing is changed."""
    found: list[progress.Progress] = []
    with cluster_reader.unless_forbidden("Whether the agents can recall, and their progress, are left out"):
        found = progress.read(cluster, target, until, live=False)
        if not found:
            raise kube.ApiError(f"{target.name} has no managed container; `memoffload explain POD` says why")
        if all(each.phase is progress.Phase.UNABLE for each in found):
            raise kube.ApiError("\n".join(_problems(found)))
    _annotate(cluster, target, target.metadata, stated := recall.format_time(until))
    output.remark(f"Nothing of {target.name} is offloaded until {stated}. With --end, this command ends that.")
    if found and wait:
        found = progress.follow(cluster, target._replace(nodes=frozenset(each.node for each in found)), until)
    rows = [each.to_json() for each in found]
    if output_format is not output.Format.TEXT:
        output.data(output_format, {"until": stated, "items": rows})
    elif rows:
        print(output.table(_COLUMNS, rows), flush=True)
    for problem in _problems(found):
        output.remark(problem)
    return not any(each.phase in (progress.Phase.UNABLE, progress.Phase.STOPPED) for each in found)


def end(cluster: cluster_reader.ClusterReader, target: targets.Target, output_format: output.Format) -> None:
    held = {path: each for path, each in target.metadata.items() if recall.read(each) != recall.NO_REQUEST}
    _annotate(cluster, target, held, None)
    if output_format is not output.Format.TEXT:
        output.data(output_format, {"ended": [each["name"] for each in held.values()]})
    elif held:
        print(f"Ended the hold on {target.name}.")
    else:
        output.remark(f"There is no hold on {target.name} itself; `memoffload explain POD` shows where one is from.")


def _annotate(
    cluster: cluster_reader.ClusterReader, target: targets.Target, paths: Iterable[str], value: str | None
) -> None:
    for path in paths:
        cluster.patch(target.plural, path, {"metadata": {"annotations": {recall.RECALL_ANNOTATION: value}}})


def _problems(found: Sequence[progress.Progress]) -> list[str]:
    """Many containers have the same problem, so each is said once."""
    places: dict[str, list[str]] = {}
    for each in found:
        if each.problem:
            own = "/".join(filter(None, (each.namespace, each.pod, each.container)))
            places.setdefault(each.problem, []).append(each.node if each.phase is progress.Phase.UNABLE else own)
    return [f"{output.some(dict.fromkeys(names))}: {problem}" for problem, names in places.items()]
