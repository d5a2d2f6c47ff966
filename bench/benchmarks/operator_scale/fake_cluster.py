"""The objects of a synthetic cluster, and what its agents would report."""

import base64
import hashlib
import json
import random
import uuid
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

import urllib3

from memoffload.api import kinds, schema

Body = dict[str, Any]
PODS_A_NODE = 30
_PUTS_A_TRANSACTION = 100
_MIB = 1 << 20


class FakeCluster(NamedTuple):
    """Every second pod has a sidecar. A cluster policy selects every pod, and wins those that no other does."""

    nodes: int

    @property
    def pods(self) -> int:
        return self.nodes * PODS_A_NODE

    @property
    def namespaces(self) -> list[str]:
        return [f"team-{number}" for number in range(self.nodes // 10)]

    def node_objects(self) -> Iterator[Body]:
        images = [{"names": [f"example.com/team/image-{each}@sha256:{'a' * 64}"], "sizeBytes": 1} for each in range(25)]
        for number in range(self.nodes):
            labels = {"kubernetes.io/hostname": f"node-{number}", "kubernetes.io/os": "linux", "zone": f"z{number % 3}"}
            status = {"capacity": {"cpu": "16", "memory": "64Gi", "pods": "110"}, "images": images}
            yield {
                "apiVersion": "v1",
                "kind": "Node",
                "metadata": {"name": f"node-{number}", "labels": labels},
                "status": status,
            }

    def policies(self) -> Iterator[tuple[kinds.Kind, Body]]:
        """Five of each namespace's six applications have a policy. The cluster policy replaces the very first one."""
        wanted = [(kinds.POLICY, namespace, f"app-{app}") for namespace in self.namespaces for app in range(5)]
        for kind, namespace, name in [(kinds.CLUSTER_POLICY, "", "everything"), *wanted[1:]]:
            spec: Body = {"selector": {"matchLabels": {"app": name}} if namespace else {}, "mode": "Enforce"}
            spec["containers"] = [{"name": "proxy", "class": "BestEffort"}]
            metadata = {"name": name, "namespace": namespace}
            yield kind, {"apiVersion": schema.API_VERSION, "kind": kind.name, "metadata": metadata, "spec": spec}

    def pod(self, number: int) -> Body:
        source = random.Random(number)
        app, name = f"app-{source.randrange(6)}", f"pod-7d9f8c6b5-{number}"
        names = ["main", "proxy"][: 1 + number // self.nodes % 2]
        owner = {
            "apiVersion": "apps/v1",
            "kind": "ReplicaSet",
            "name": f"{app}-7d9f8c6b5",
            "uid": app,
            "controller": True,
        }
        labels = {"app": app, "pod-template-hash": "7d9f8c6b5", "tier": "backend", "version": "1.2.3"}
        stamp = "2026-01-01T00:00:00Z"
        running = {"state": {"running": {"startedAt": stamp}}, "ready": True, "restartCount": 0}
        conditions = ("Initialized", "Ready", "ContainersReady", "PodScheduled")
        return {
            "apiVersion": "v1",
            "kind": "Pod",
            "metadata": {
                "name": name,
                "namespace": source.choice(self.namespaces),
                "labels": labels,
                "ownerReferences": [owner],
            },
            "spec": {"nodeName": f"node-{number % self.nodes}", "containers": list(map(_container, names))},
            "status": {
                "phase": "Running",
                "qosClass": "Burstable",
                "conditions": [{"type": each, "status": "True", "lastTransitionTime": stamp} for each in conditions],
                "containerStatuses": [
                    {"name": each, "containerID": f"containerd://{container_id(number, each)}", **running}
                    for each in names
                ],
            },
        }


def container_id(pod: int, name: str = "main") -> str:
    return hashlib.sha256(f"{pod}/{name}".encode()).hexdigest()


def _container(name: str) -> Body:
    return {
        "name": name,
        "image": f"example.com/team/{name}:1.2.3",
        "env": [{"name": f"SETTING_{each}", "value": "some value of the usual length"} for each in range(10)],
        "ports": [{"containerPort": 8080 + len(name)}],
        "readinessProbe": {"httpGet": {"path": "/ready", "port": 8080}},
        "resources": {"requests": {"cpu": "100m", "memory": "512Mi"}, "limits": {"memory": "1Gi"}},
    }


def seed(etcd: str, resource: str, bodies: Iterable[Body]) -> None:
    """Writes the objects straight into etcd, because the API server would take many minutes to create them."""
    puts = []
    for body in bodies:
        meta = body["metadata"]
        meta |= {"uid": str(uuid.uuid4()), "creationTimestamp": "2026-01-01T00:00:00Z"}
        key = "/".join(filter(None, ("/registry", resource, meta.get("namespace"), meta["name"])))
        puts.append({"requestPut": {"key": _encoded(key), "value": _encoded(json.dumps(body))}})
    for start in range(0, len(puts), _PUTS_A_TRANSACTION):
        reply = urllib3.request(
            "POST", f"{etcd}/v3/kv/txn", json={"success": puts[start : start + _PUTS_A_TRANSACTION]}
        )
        if not reply.json().get("succeeded"):
            raise RuntimeError(f"etcd refused the objects: {reply.data!r}")


def _encoded(text: str) -> str:
    return base64.b64encode(text.encode()).decode()


def report(assignments: Iterable[tuple[str, str]]) -> Body:
    """A settled node's status, from each container's id and revision. Every size drifts by up to 0.2%."""
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    containers = []
    for id_, revision in assignments:
        unit = (40 + int(id_[:2], 16) // 8) * _MIB
        sizes = {"saved": 2, "saveable": 0.25, "offloaded": 3, "droppedCache": 1, "resident": 5, "cold": 0.5}
        entry: Body = {f"{name}Bytes": int(unit * each * random.uniform(0.998, 1.002)) for name, each in sizes.items()}
        entry |= {"containerId": id_, "revision": revision, "state": "Settled", "tiers": ["Zswap"], "harmed": False}
        entry |= {"coldAgeSeconds": 120, "memoryPressure": 1e-5, "ioPressure": 2e-5, "promotionRate": 3e-4}
        entry |= {"peakNeedBytes": 5 * unit, "watchedSeconds": 700_000}
        entry["lastStep"] = {"at": now, "offloadedBytes": _MIB, "droppedCacheBytes": 0, "urgent": False}
        entry["lore"] = {"coldAge": 120, "offloaded": 30, "idle": 35, "far": 0, "mixed": False}
        containers.append(entry)
    return {"reportedAt": now, "spareBytes": 8 << 30, "containers": containers}
