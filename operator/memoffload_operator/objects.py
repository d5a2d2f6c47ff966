"""The little that the operator keeps of each object that it watches."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import pydantic

from memoffload.api import autotune, kinds, node, policy, problems, schema, status

log = logging.getLogger(__name__)
Body = Mapping[str, Any]
_UNSTEERED = autotune.Steering()
_SYSTEM_PRIORITY = 2_000_000_000


@dataclass(frozen=True, slots=True)
class Labelled:
    """A node or a namespace."""

    uid: str
    name: str
    labels: Mapping[str, str]

    @classmethod
    def parse(cls, body: Body) -> Self:
        meta = body["metadata"]
        return cls(meta["uid"], meta["name"], dict(meta.get("labels", {})))


@dataclass(frozen=True, slots=True)
class Pod:
    uid: str
    namespace: str
    name: str
    node: str
    labels: Mapping[str, str]
    cgroup_uid: str
    opted_out: bool
    system: bool
    default_class: policy.WorkloadClass
    priority: int
    containers: tuple[tuple[str, str], ...]  # The name and id of each that is running.

    @classmethod
    def parse(cls, body: Body) -> Self:
        meta, spec, state = body["metadata"], body["spec"], body.get("status", {})
        annotations = meta.get("annotations", {})
        priority = spec.get("priority", 0)
        static = "kubernetes.io/config.mirror" in annotations
        static_uid = annotations.get("kubernetes.io/config.hash", "") if static else ""
        best_effort = state.get("qosClass") == "BestEffort" or priority < 0
        # An init container that runs in a Running pod is a native sidecar.
        running = (
            (each["name"], each.get("containerID", "").rpartition("://")[2])
            for each in (*state.get("initContainerStatuses", ()), *state.get("containerStatuses", ()))
            if "running" in each.get("state", {})
        )
        return cls(
            uid=meta["uid"],
            namespace=meta["namespace"],
            name=meta["name"],
            node=spec.get("nodeName", ""),
            labels=dict(meta.get("labels", {})),
            cgroup_uid=static_uid if re.fullmatch(node.POD_UID, static_uid) else meta["uid"],
            # Whoever wrote "True" or "yes" meant to opt out, and that is the safe way to be wrong.
            opted_out=annotations.get(policy.EXCLUDE_ANNOTATION, "false").strip().lower() != "false",
            system=static or priority >= _SYSTEM_PRIORITY,
            default_class=policy.WorkloadClass.BEST_EFFORT if best_effort else policy.WorkloadClass.LATENCY_CRITICAL,
            priority=priority,
            containers=tuple((name, id_) for name, id_ in running if re.fullmatch(node.CONTAINER_ID, id_)),
        )


@dataclass(frozen=True, slots=True)
class Policy:
    uid: str
    namespace: str  # Empty for a cluster policy.
    name: str
    generation: int
    created: str
    spec: policy.PolicySpec | None
    error: str | None = None  # Why there is no spec.
    steering: autotune.Steering = _UNSTEERED

    @property
    def kind(self) -> kinds.Kind:
        return kinds.POLICY if self.namespace else kinds.CLUSTER_POLICY

    @property
    def reference(self) -> str:
        return kinds.reference(self.namespace, self.name)

    @classmethod
    def parse(cls, body: Body) -> Self:
        meta = body["metadata"]
        namespace = meta.get("namespace", "")
        model = policy.PolicySpec if namespace else policy.ClusterPolicySpec
        identity = (meta["uid"], namespace, meta["name"], meta["generation"], meta["creationTimestamp"])
        try:
            spec = model.model_validate(body.get("spec"))
        except pydantic.ValidationError as error:
            return cls(*identity, spec=None, error="; ".join(problems.describe(error, model, "spec")))
        return cls(*identity, spec=spec, steering=autotune.Steering.of(spec, autotune.Verdicts.read(body)))


def policy_status(body: Body) -> status.PolicyStatus | None:
    try:
        return status.PolicyStatus.model_validate(body["status"]) if "status" in body else None
    except pydantic.ValidationError:
        return None


@dataclass(frozen=True, slots=True)
class OffloadNode:
    """A MemoryOffloadNode."""

    uid: str
    name: str
    created: datetime
    spec_digest: str
    reported_at: datetime | None
    containers: Mapping[str, node.ContainerStatus]
    services: tuple[node.ServiceStatus, ...]

    @classmethod
    def parse(cls, body: Body) -> Self:
        meta = body["metadata"]
        try:
            reported = node.NodeStatus.model_validate(body.get("status", {}))
        except pydantic.ValidationError as error:
            log.warning("ignoring the status of node %s: %s", meta["name"], error)
            reported = node.NodeStatus()
        return cls(
            uid=meta["uid"],
            name=meta["name"],
            created=datetime.fromisoformat(meta["creationTimestamp"]),
            spec_digest=schema.digest(body.get("spec")),
            reported_at=reported.reported_at,
            containers={each.container_id: each for each in reported.containers},
            services=tuple(reported.host_cgroups),
        )
