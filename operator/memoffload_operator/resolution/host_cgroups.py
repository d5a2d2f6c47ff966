"""Which cluster policy wins each of a node's system services."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import NamedTuple

from memoffload.api import node, policy, recall, schema, settings
from memoffload_operator import objects


class Claim(NamedTuple):
    """One policy's hostCgroups, which resolve to the same assignments on every node."""

    policy: objects.Policy
    spec: policy.ClusterPolicySpec
    assignments: tuple[node.HostAssignment, ...]


def claim(subject: objects.Policy, limits: settings.Limits) -> Claim | None:
    spec = subject.spec
    if not isinstance(spec, policy.ClusterPolicySpec) or not spec.host_cgroups:
        return None
    default, overrides = settings.resolve_services(spec)
    default = subject.autotuner_overrides.guarded(default)
    overrides = {name: subject.autotuner_overrides.guarded(each) for name, each in overrides.items()}
    named = {name: each.to_json() for name, each in overrides.items()}
    revision = schema.digest([default.to_json(), named, limits.to_json()])
    assignments = (
        node.HostAssignment(
            path=path.strip("/"), policy=subject.reference, revision=revision, settings=default, overrides=overrides
        )
        for path in spec.host_cgroups
    )
    return Claim(subject, spec, tuple(assignments))


def on_node(
    claims: Iterable[Claim], labels: Mapping[str, str], node_recall: recall.Request, now: datetime
) -> list[node.HostAssignment]:
    won: dict[str, node.HostAssignment] = {}
    for each in sorted(claims, key=lambda each: (-each.spec.precedence, each.policy.created, each.policy.name)):
        if each.spec.node_selector.matches(labels):
            until = recall.latest(now, each.policy.recall, node_recall)
            won = {own.path: _recalled(own, until) if until else own for own in each.assignments} | won
    return [won[path] for path in sorted(won)]


def _recalled(assignment: node.HostAssignment, until: datetime) -> node.HostAssignment:
    held = {"recall_until": until}
    return assignment.model_copy(
        update={
            "revision": schema.digest([assignment.revision, until.isoformat()]),
            "settings": assignment.settings.model_copy(update=held),
            "overrides": {name: each.model_copy(update=held) for name, each in assignment.overrides.items()},
        }
    )
