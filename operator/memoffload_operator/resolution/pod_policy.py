"""Which policy wins a pod, and the settings that follow for each of its containers."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from memoffload.api import autotune, node, policy, recall, schema, settings
from memoffload_operator import objects
from memoffload_operator.resolution import after_oom

_MAX_MEMOS = 256  # Each recall of a pod adds one to its policy.


class Surroundings(NamedTuple):
    """What a pod's settings depend on, besides the pod and the policies.

    Labels are None until their namespace or node has been seen. No cluster policy matches until then, because a NotIn
    expression would wrongly match the missing labels.
    """

    namespace_labels: Mapping[str, str] | None
    node_labels: Mapping[str, str] | None
    limits: settings.Limits
    node_recall: recall.Request
    failed_pods: Sequence[objects.Pod]  # Those of its workload.
    now: datetime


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
    oom_kill: objects.OomKill | None  # The kill that its settings are more cautious for.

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

    def deadlines(self) -> Iterator[datetime]:
        """The times at which it changes with no change to any object."""
        for each in self.assignments:
            if each.settings.recall_until:
                yield each.settings.recall_until
            if each.oom_kill:
                yield each.oom_kill.at + after_oom.CAUTION


NONE = Resolution((), ())


def resolve(pod: objects.Pod, candidates: Iterable[objects.Policy], around: Surroundings) -> Resolution:
    if pod.opted_out:
        return NONE
    labels = around.namespace_labels, around.node_labels
    matching = sorted((each for each in candidates if not why_not(each, pod, *labels)), key=strength)
    if not matching or (spec := matching[0].spec) is None:
        return NONE
    winner = matching[0]
    recall_until = recall.latest(around.now, pod.recall, winner.recall, around.node_recall)
    assignments = []
    for name, container_id, *_ in pod.containers:
        kill = after_oom.kill_before(pod, name, around.failed_pods, around.now)
        effective, revision = _effective(winner, spec, pod, name, around.limits, recall_until, kill is not None)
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
                oom_kill=kill if effective.mode is policy.Mode.ENFORCE else None,
            )
        )
    return Resolution(tuple(matching), tuple(assignments))


def _effective(
    winner: objects.Policy,
    spec: policy.PolicySpec,
    pod: objects.Pod,
    container: str,
    limits: settings.Limits,
    recall_until: datetime | None,
    follows_kill: bool,
) -> tuple[settings.Settings, str]:
    """Returns the container's settings and their revision."""
    name = container if any(each.name == container for each in spec.containers or ()) else ""
    tries = winner.autotuner_overrides.tries(pod.namespace, pod.name)
    key = name, pod.default_class, tries, recall_until, follows_kill
    if key not in winner.resolved:
        if len(winner.resolved) >= _MAX_MEMOS:
            winner.resolved.clear()
        effective = usual_settings(winner, spec, pod, name)
        if follows_kill and effective.mode is policy.Mode.ENFORCE:
            # A rollout waits for its pods to report the candidate, and this may be the only one that has it.
            effective = after_oom.cautious(effective, keep_tuning=tries and name not in autotune.untuned(spec))
        effective = winner.autotuner_overrides.guarded(effective).model_copy(update={"recall_until": recall_until})
        winner.resolved[key] = effective, schema.digest([effective.to_json(), limits.to_json()])
    return winner.resolved[key]


def usual_settings(
    winner: objects.Policy, spec: policy.PolicySpec, pod: objects.Pod, container: str
) -> settings.Settings:
    """What the spec and the autotuner come to, before an OOM kill, a halt or a recall."""
    stated = settings.resolve(spec, container, pod.default_class)
    if container in autotune.untuned(spec):
        return stated
    return winner.autotuner_overrides.tuned(stated, pod.namespace, pod.name)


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
