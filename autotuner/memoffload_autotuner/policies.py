"""The policies in the cluster, and the autotuner's two fields of their status."""

from typing import Any, NamedTuple

import pydantic

from memoffload import kube
from memoffload.api import autotune, kinds, policy, schema


class StoredPolicy(NamedTuple):
    kind: kinds.Kind
    namespace: str
    name: str
    uid: str
    spec: policy.PolicySpec
    stored: autotune.AutotunerStatus

    @property
    def reference(self) -> str:
        return kinds.reference(self.namespace, self.name)

    @property
    def current(self) -> autotune.AutotunerStatus:
        return self.stored.about(self.spec)


class PolicyClient:
    def __init__(self) -> None:
        self._client = kube.Client()

    def all(self) -> list[StoredPolicy]:
        """The valid policies that the operator has already given a status. The operator reports the invalid ones."""
        policy_kinds = (kinds.CLUSTER_POLICY, kinds.POLICY)
        found = (
            _parse(kind, body) for kind in policy_kinds for body in self._client.items(kind.path()) if "status" in body
        )
        return [each for each in found if each]

    def write(self, subject: StoredPolicy, field: str, value: schema.Model | None) -> None:
        """The value carries a digest of the spec that it is about, so an edit in the meantime does no harm."""
        patch = kube.status_patch(subject.uid, {field: value.to_json() if value else None})
        self._client.call("PATCH", f"{subject.kind.path(subject.name, subject.namespace)}/status", patch)


def _parse(kind: kinds.Kind, body: dict[str, Any]) -> StoredPolicy | None:
    meta, model = body["metadata"], policy.PolicySpec if kind.namespaced else policy.ClusterPolicySpec
    try:
        spec = model.model_validate(body.get("spec"))
    except pydantic.ValidationError:
        return None
    return StoredPolicy(
        kind, meta.get("namespace", ""), meta["name"], meta["uid"], spec, autotune.AutotunerStatus.read(body)
    )
