"""Just enough of each object, as a watch would deliver it."""

import hashlib
from datetime import UTC, datetime

from memoffload.api import settings
from memoffload_operator.cache.cluster import Cache

NOW = datetime(2026, 1, 1, tzinfo=UTC)


def meta(name, **more):
    return {"name": name, "uid": f"uid-{name}", "generation": 1, "creationTimestamp": NOW.isoformat(), **more}


def running(pod_name, name):
    id_ = hashlib.sha256(f"{pod_name}/{name}".encode()).hexdigest()
    return {"name": name, "containerID": f"containerd://{id_}", "state": {"running": {}}}


def pod(name="web", *, node="node", priority=0, status=None, requests=None, limits=None, **metadata):
    app = {"name": "app", "resources": {"requests": requests or {}, "limits": limits or {}}}
    return {
        "metadata": meta(name, **{"namespace": "shop"} | metadata),
        "spec": {"nodeName": node, "priority": priority, "containers": [app]},
        "status": {"qosClass": "Burstable", "containerStatuses": [running(name, "app")]} | (status or {}),
    }


def policy(name="policy", spec=None, **metadata):
    return {"metadata": meta(name, **{"namespace": "shop"} | metadata), "spec": {"selector": {}} | (spec or {})}


def cache(*bodies, **limits):
    built = Cache(settings.Limits(**limits))
    built.namespaces.put({"metadata": meta("shop", labels={"team": "a"})})
    built.nodes.put({"metadata": meta("node", labels={"pool": "big"})})
    for body in bodies:
        policies = built.policies if body["metadata"]["namespace"] else built.cluster_policies
        (built.pods if "nodeName" in body["spec"] else policies).put(body)
    built.resolve()
    return built
