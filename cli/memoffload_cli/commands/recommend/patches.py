"""Builds the kubectl patches that set the recommended memory requests."""

import functools
import json
import operator
import shlex
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from memoffload.api import rightsizing as api
from memoffload_cli import cluster_reader
from memoffload_operator.status import rightsizing

_TEMPLATE = ("spec", "template", "spec")
# The kinds that get a patch. A Job's template is immutable, and a patch would replace a custom resource's containers.
_KINDS = dict.fromkeys(("Deployment", "StatefulSet", "DaemonSet", "ReplicaSet"), ("apps/v1", _TEMPLATE)) | {
    "CronJob": ("batch/v1", ("spec", "jobTemplate", *_TEMPLATE)),
}


def patchable(
    cluster: cluster_reader.ClusterReader,
    namespace: str,
    kinds: Collection[str],
    replicas: Iterable[rightsizing.Replica],
) -> dict[rightsizing.Key, str]:
    """Maps each container that can be patched to its list, `containers` or `initContainers`.

    A sidecar that a webhook injects is left out: it is in no pod template, and naming it would make the patch invalid.
    """
    found = {
        each.key: "initContainers" if each.container.sidecar else "containers"
        for each in replicas
        # A bare pod is resized in place, which is not offered for Guaranteed or system pods.
        if each.pod.workload.startswith("Pod/") and not (each.pod.guaranteed or each.pod.system)
    }
    for kind in _KINDS.keys() & kinds:
        group_version, place = _KINDS[kind]
        for body in cluster.items(group_version, f"{kind.lower()}s", namespace):
            meta, spec = body["metadata"], functools.reduce(operator.getitem, place, body)
            for field in ("initContainers", "containers"):
                found |= {
                    (meta["namespace"], f"{kind}/{meta['name']}", each["name"]): field for each in spec.get(field, ())
                }
    return found


def of(
    advice: Iterable[api.Advice], fields: Mapping[rightsizing.Key, str], flags: Sequence[str]
) -> list[dict[str, Any]]:
    specs: defaultdict[tuple[str, str], dict[str, list[object]]] = defaultdict(dict)
    for each in advice:
        if each.recommended and (field := fields.get((each.namespace, each.workload, each.container))):
            entry = {"name": each.container, "resources": {"requests": {"memory": each.recommended}}}
            specs[each.namespace, each.workload].setdefault(field, []).append(entry)
    return [_patch(*names, spec, flags) for names, spec in specs.items()]


def _patch(namespace: str, workload: str, pod_spec: object, flags: Sequence[str]) -> dict[str, Any]:
    kind, _, name = workload.partition("/")
    patch = pod_spec
    for field in reversed(("spec",) if kind == "Pod" else _KINDS[kind][1]):
        patch = {field: patch}
    resize = ["--subresource=resize"] if kind == "Pod" else []
    words = ["kubectl", *flags, "-n", namespace, "patch", kind.lower(), name, *resize]
    command = shlex.join([*words, "-p", json.dumps(patch, separators=(",", ":"))])
    return {"namespace": namespace, "workload": workload, "patch": patch, "command": command}
