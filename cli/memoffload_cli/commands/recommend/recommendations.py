"""What `recommend` shows: the advice for each container, and a patch for each workload."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from memoffload.api import rightsizing as api
from memoffload.api import workloads
from memoffload_cli import cluster_reader, output, workload_history
from memoffload_cli.commands.recommend import patches
from memoffload_operator import autoscalers, objects
from memoffload_operator.status import rightsizing

_COLUMNS: tuple[output.Column, ...] = (
    *((key.upper(), key, str) for key in ("namespace", "workload", "container", "replicas")),
    ("REQUEST", "requestBytes", output.size),
    ("NEED", "needBytes", output.size),
    ("ADVISED", "recommended", str),
    ("FREES", "freedBytes", output.size),
    ("CONFIDENCE", "confidence", str),
    ("REASON", "reason", str),
)


class Recommendations(NamedTuple):
    advice: list[api.Advice]
    patchable: dict[rightsizing.Key, str]  # Each container's list: "containers" or "initContainers".


def gather(
    cluster: cluster_reader.ClusterReader,
    namespace: str,
    workload: str | None,
    least_history: float,
    allow_burstable: bool,
    past_needs: workload_history.Needs,
) -> Recommendations:
    managed = {(each.namespace, each.pod, each.container): each for each in cluster.managed(namespace, live=True)}
    replicas, measured, running = [], {}, defaultdict(list)
    for pod in map(objects.Pod.parse, cluster.items("v1", "pods", namespace, "status.phase=Running")):
        for container in pod.containers:
            running[pod.namespace, pod.workload, container.name].append(pod)
            if each := managed.get((pod.namespace, pod.name, container.name)):
                replicas.append(replica := rightsizing.Replica(pod, container, each.report))
                if need := past_needs.get((*replica.key, each.settings.mode)):
                    measured[replica.key] = need
    if workload:
        known = {each.pod.workload for each in replicas}
        replicas = [each for each in replicas if workloads.is_named(each.pod.workload, workload)]
        if not replicas:
            raise cluster_reader.not_found("managed workload", workload, sorted(known), namespace)
    with cluster.explaining_errors("horizontalpodautoscalers"):
        scaled = autoscalers.on_memory(cluster.client, namespace)
    advice = rightsizing.advise(replicas, rightsizing.Rules(scaled, running, least_history, allow_burstable), measured)
    kinds = {each.workload.partition("/")[0] for each in advice if each.recommended}
    return Recommendations(advice, patches.patchable(cluster, namespace, kinds, replicas))


def show(found: Recommendations, flags: Sequence[str], output_format: output.Format, if_empty: str) -> None:
    rows, workload_patches = [each.to_json() for each in found.advice], patches.of(found.advice, found.patchable, flags)
    if output_format is not output.Format.TEXT:
        output.data(
            output_format,
            {
                "freedBytes": sum(each.freed_bytes or 0 for each in found.advice),
                "items": rows,
                "patches": workload_patches,
            },
        )
        return
    if not rows:
        output.remark(if_empty)
        return
    print(output.table(_COLUMNS, rows))
    changes = {
        (each.namespace, each.workload, each.container): each.freed_bytes
        for each in found.advice
        if each.freed_bytes is not None
    }
    remarks = [f"{each.reason}: {each.message}" for each in found.advice if not each.recommended]
    remarks += [
        f"{'/'.join(key)} has no patch; change its request in whatever creates or injects it"
        for key in changes
        if key not in found.patchable
    ]
    if remarks:
        print("", *dict.fromkeys(remarks), sep="\n")
    if workload_patches:
        freed = sum(size for key, size in changes.items() if key in found.patchable)
        effect = f"gives the scheduler {output.size(freed)}" if freed >= 0 else f"takes {output.size(-freed)} more"
        print(
            f"\nIn all, this {effect}. Patching a template replaces its pods:",
            *(each["command"] for each in workload_patches),
            sep="\n",
        )
