"""Which policy wins a pod, and the settings that follow for each of its containers."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from memoffload.api import autotune, node, policy, schema, settings
from memoffload_operator import objects


class ResolvedAssignment(NamedTuple):
    """A `node.Assignment` without its extras. The cache holds one for each container, and a model is much larger."""

    namespace: str
    pod: str
    container: str
    pod_uid: str
    container_id: str
    policy: str
    revision: str
    settings: settings.Settings
    priority: int
    workload: str

    def to_model(self) -> node.Assignment:
        return node.Assignment(
            namespace=self.namespace,
            pod=self.pod,
            container=self.container,
            pod_uid=self.pod_uid,
            container_id=self.container_id,
            policy=self.policy,
            revision=self.revision,
            settings=self.settings,
            priority=self.priority,
            workload=self.workload,
        )


class Resolution(NamedTuple):
    policies: tuple[objects.Policy, ...]  # All that select the pod, the winner first.
    assignments: tuple[ResolvedAssignment, ...]


NONE = Resolution((), ())


def resolve(
    pod: objects.Pod,
    candidates: Iterable[objects.Policy],
    namespace_labels: Mapping[str, str] | None,
    node_labels: Mapping[str, str] | None,
    limits: settings.Limits,
) -> Resolution:
    """Labels are None until their namespace or node has been seen.

    No cluster policy matches until then, because a NotIn expression would wrongly match the missing labels.
    """
    if pod.opted_out:
        return NONE
    matching = sorted(
        (each for each in candidates if not why_not(each, pod, namespace_labels, node_labels)), key=strength
    )
    if not matching or (spec := matching[0].spec) is None:
        return NONE
    winner = matching[0]
    assignments = []
    for name, container_id, *_ in pod.containers:
        effective, revision = _effective(winner, spec, pod, name, limits)
        assignments.append(
            ResolvedAssignment(
                namespace=pod.namespace,
                pod=pod.name,
                container=name,
                pod_uid=pod.cgroup_uid,
                container_id=container_id,
                policy=winner.reference,
                revision=revision,
                settings=effective,
                priority=pod.priority,
                workload=pod.workload,
            )
        )
    return Resolution(tuple(matching), tuple(assignments))


def _effective(
    winner: objects.Policy, spec: policy.PolicySpec, pod: objects.Pod, container: str, limits: settings.Limits
) -> tuple[settings.Settings, str]:
    """Returns the container's settings and their revision."""
    name = container if any(each.name == container for each in spec.containers or ()) else ""
    key = name, pod.default_class, winner.autotuner_overrides.tries(pod.namespace, pod.name)
    if key not in winner.resolved:
        effective = settings.resolve(spec, name, pod.default_class)
        if name not in autotune.untuned(spec):
            effective = winner.autotuner_overrides.tuned(effective, pod.namespace, pod.name)
        effective = winner.autotuner_overrides.guarded(effective)
        winner.resolved[key] = effective, schema.digest([effective.to_json(), limits.to_json()])
    return winner.resolved[key]


def strength(candidate: objects.Policy) -> tuple[bool, int, str, str]:
    """A sort key that puts the winning policy first."""
    precedence = candidate.spec.precedence if candidate.spec else 0
    return not candidate.namespace, -precedence, candidate.created, candidate.name


def why_not(
    candidate: objects.Policy,
    pod: objects.Pod,
    namespace_labels: Mapping[str, str] | None,
    node_labels: Mapping[str, str] | None,
) -> str | None:
    """Why a policy does not select a pod, or None if it does."""
    spec = candidate.spec
    if spec is None:
        return "its spec is not valid"
    if not spec.selector.matches(pod.labels):
        return "its selector does not match the pod's labels"
    if pod.system and not (isinstance(spec, policy.ClusterPolicySpec) and spec.include_system_pods):
        return "the pod is static or system-critical, which takes a cluster policy with includeSystemPods"
    if not isinstance(spec, policy.ClusterPolicySpec):
        return None if candidate.namespace == pod.namespace else "it is in another namespace"
    if namespace_labels is None or not spec.namespace_selector.matches(namespace_labels):
        return "its namespaceSelector does not match the namespace's labels"
    if node_labels is None or not spec.node_selector.matches(node_labels):
        return "its nodeSelector does not match the node's labels"
    return None
