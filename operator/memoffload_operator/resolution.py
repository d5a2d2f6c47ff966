"""Which policy wins a pod, and what that comes to for each of its containers."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from memoffload.api import autotune, node, policy, schema, settings
from memoffload_operator import objects


class Resolution(NamedTuple):
    policies: tuple[objects.Policy, ...]  # All that select the pod, the winner first.
    assignments: tuple[node.Assignment, ...]


NONE = Resolution((), ())


def resolve(
    pod: objects.Pod,
    candidates: Iterable[objects.Policy],
    namespace_labels: Mapping[str, str] | None,
    node_labels: Mapping[str, str] | None,
    limits: settings.Limits,
) -> Resolution:
    """Labels are None until their object has been seen. No cluster policy matches then: a NotIn would, wrongly."""
    if pod.opted_out:
        return NONE
    matching = [
        (each, each.spec)
        for each in candidates
        if each.spec and _in_scope(each, pod, namespace_labels, node_labels) and each.spec.selector.matches(pod.labels)
    ]
    if not matching:
        return NONE
    matching.sort(key=lambda pair: (not pair[0].namespace, -pair[1].precedence, pair[0].created, pair[0].name))
    winner, spec = matching[0]
    assignments = []
    for name, container_id in pod.containers:
        effective = settings.resolve(spec, name, pod.default_class)
        if name not in autotune.untuned(spec):
            effective = winner.steering.tuned(effective, pod.namespace, pod.name)
        effective = winner.steering.guarded(effective)
        assignments.append(
            node.Assignment(
                namespace=pod.namespace,
                pod=pod.name,
                container=name,
                pod_uid=pod.cgroup_uid,
                container_id=container_id,
                policy=winner.reference,
                revision=schema.digest([effective.to_json(), limits.to_json()]),
                settings=effective,
                priority=pod.priority,
            )
        )
    return Resolution(tuple(each for each, _ in matching), tuple(assignments))


def _in_scope(
    candidate: objects.Policy,
    pod: objects.Pod,
    namespace_labels: Mapping[str, str] | None,
    node_labels: Mapping[str, str] | None,
) -> bool:
    spec = candidate.spec
    if not isinstance(spec, policy.ClusterPolicySpec):
        return candidate.namespace == pod.namespace and not pod.system
    return (
        (spec.include_system_pods or not pod.system)
        and namespace_labels is not None
        and spec.namespace_selector.matches(namespace_labels)
        and node_labels is not None
        and spec.node_selector.matches(node_labels)
    )
