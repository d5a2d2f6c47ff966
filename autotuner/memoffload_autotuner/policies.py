"""The policies in the cluster, and the autotuner's two fields of their status."""

from typing import Any, NamedTuple

import pydantic

from memoffload import kube
from memoffload.api import autotune, kinds, policy, schema


class Policy(NamedTuple):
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


class Policies:
    def __init__(self) -> None:
        self._client = kube.Client()

    def all(self) -> list[Policy]:
        """Those that the operator has seen and that are valid. It reports on the others."""
        kinds_ = (kinds.CLUSTER_POLICY, kinds.POLICY)
        found = (_parse(kind, body) for kind in kinds_ for body in self._client.items(kind.path()) if "status" in body)
        return [each for each in found if each]

    def write(self, subject: Policy, field: str, value: schema.Model | None) -> None:
        """A verdict names the spec that it is about, so an edit in the meantime does no harm."""
        patch = kube.status_patch(subject.uid, {field: value.to_json() if value else None})
        self._client.call("PATCH", f"{subject.kind.path(subject.name, subject.namespace)}/status", patch)


def _parse(kind: kinds.Kind, body: dict[str, Any]) -> Policy | None:
    meta, model = body["metadata"], policy.PolicySpec if kind.namespaced else policy.ClusterPolicySpec
    try:
        spec = model.model_validate(body.get("spec"))
    except pydantic.ValidationError:
        return None
    return Policy(kind, meta.get("namespace", ""), meta["name"], meta["uid"], spec, autotune.AutotunerStatus.read(body))
