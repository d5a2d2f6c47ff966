"""What `recommend` shows: the advice for each container, and a patch for each workload."""

import json
import shlex
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from memoffload.api import rightsizing as api
from memoffload_cli import cluster as cluster_
from memoffload_cli import options, output, workload_history
from memoffload_operator import autoscalers, objects, rightsizing

_TEMPLATE = ("spec", "template", "spec")
# A Job's template cannot be changed, and kubectl merges no lists by name in a custom resource.
_POD_SPEC_AT = dict.fromkeys(("Deployment", "StatefulSet", "DaemonSet", "ReplicaSet"), _TEMPLATE) | {
    "CronJob": ("spec", "jobTemplate", *_TEMPLATE),
    "Pod": ("spec",),
}
_COLUMNS: tuple[output.Column, ...] = (
    *((key.upper(), key, str) for key in ("namespace", "workload", "container", "replicas")),
    ("REQUEST", "requestBytes", output.size),
    ("NEED", "needBytes", output.size),
    ("ADVISED", "recommended", str),
    ("FREES", "freedBytes", output.size),
    ("CONFIDENCE", "confidence", str),
    ("REASON", "reason", str),
)


class Found(NamedTuple):
    advice: list[api.Advice]
    examples: dict[rightsizing.Key, rightsizing.Replica]


def gather(
    cluster: cluster_.Cluster,
    namespace: str,
    workload: str | None,
    least_history: float,
    allow_burstable: bool,
    earlier: workload_history.Needs,
) -> Found:
    managed = {(each.namespace, each.pod, each.container): each for each in cluster.managed(namespace, live=True)}
    replicas, measured = [], {}
    for pod in map(objects.Pod.parse, cluster.items("v1", "pods", namespace, "status.phase=Running")):
        for container in pod.containers:
            if each := managed.get((pod.namespace, pod.name, container.name)):
                replicas.append(replica := rightsizing.Replica(pod, container, each.report))
                if need := earlier.get((*replica.key, each.settings.mode)):
                    measured[replica.key] = need
    if workload:
        known = {each.pod.workload for each in replicas}
        replicas = [each for each in replicas if _is_named(each.pod.workload, workload)]
        if not replicas:
            raise cluster_.missing("managed workload", workload, sorted(known), namespace)
    with cluster.explaining("horizontalpodautoscalers"):
        rules = rightsizing.Rules(autoscalers.on_memory(cluster.client, namespace), least_history, allow_burstable)
    return Found(rightsizing.advise(replicas, rules, measured), {each.key: each for each in replicas})


def patches(found: Found, flags: Sequence[str]) -> list[dict[str, Any]]:
    specs: defaultdict[tuple[str, str], dict[str, list[object]]] = defaultdict(dict)
    for each in found.advice:
        example, kind = found.examples[each.namespace, each.workload, each.container], each.workload.partition("/")[0]
        fixed = kind == "Pod" and (example.pod.guaranteed or example.pod.system)  # A resize may not change its class.
        if each.recommended and kind in _POD_SPEC_AT and not fixed:
            entry = {"name": each.container, "resources": {"requests": {"memory": each.recommended}}}
            field = "initContainers" if example.container.sidecar else "containers"
            specs[each.namespace, each.workload].setdefault(field, []).append(entry)
    return [_patch(*names, spec, flags) for names, spec in specs.items()]


def show(found: Found, flags: Sequence[str], form: options.Output, if_empty: str) -> None:
    rows, ready = [each.to_json() for each in found.advice], patches(found, flags)
    freed = sum(each.freed_bytes or 0 for each in found.advice)
    if form is not options.Output.TEXT:
        output.data(form, {"freedBytes": freed, "items": rows, "patches": ready})
        return
    if not rows:
        output.remark(if_empty)
        return
    print(output.table(_COLUMNS, rows))
    patched = {(each["namespace"], each["workload"]) for each in ready}
    remarks = [f"{each.reason}: {each.message}" for each in found.advice if not each.recommended]
    remarks += [
        f"{each.namespace}/{each.workload} cannot be patched; change the request in whatever creates it"
        for each in found.advice
        if each.recommended and (each.namespace, each.workload) not in patched
    ]
    if remarks:
        print("", *dict.fromkeys(remarks), sep="\n")
    if ready:
        effect = f"gives the scheduler {output.size(freed)}" if freed >= 0 else f"takes {output.size(-freed)} more"
        print(
            f"\nIn all, this {effect}. Patching a template replaces its pods:",
            *(each["command"] for each in ready),
            sep="\n",
        )


def _is_named(workload: str, given: str) -> bool:
    """The kind may be cut short or plural, as in deploy/web."""
    (kind, _, name), (stated, _, wanted) = workload.lower().partition("/"), given.lower().rpartition("/")
    return name == wanted and f"{kind}s".startswith({"sts": "statefulset", "ds": "daemonset"}.get(stated, stated))


def _patch(namespace: str, workload: str, pod_spec: object, flags: Sequence[str]) -> dict[str, Any]:
    kind, _, name = workload.partition("/")
    patch = pod_spec
    for field in reversed(_POD_SPEC_AT[kind]):
        patch = {field: patch}
    resize = ["--subresource=resize"] if kind == "Pod" else []
    words = ["kubectl", *flags, "-n", namespace, "patch", kind.lower(), name, *resize]
    command = shlex.join([*words, "-p", json.dumps(patch, separators=(",", ":"))])
    return {"namespace": namespace, "workload": workload, "patch": patch, "command": command}
