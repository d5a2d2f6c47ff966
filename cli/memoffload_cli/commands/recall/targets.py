"""What a recall is for: the objects that carry its annotation, and the containers that it reaches."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from memoffload.api import kinds, workloads
from memoffload_cli import cluster_reader
from memoffload_cli.options import views

_CLUSTER_POLICY = (kinds.CLUSTER_POLICY.short_name, kinds.CLUSTER_POLICY.name.lower(), kinds.CLUSTER_POLICY.plural)
_POLICY = (*views.SPELLINGS["policy"], kinds.POLICY.name.lower(), kinds.POLICY.plural)


class Target(NamedTuple):
    name: str  # For people.
    plural: str
    metadata: dict[str, cluster_reader.Body]  # Of each object to annotate, by its path.
    covers: Callable[[cluster_reader.ManagedContainer], bool]
    nodes: frozenset[str] | None  # Those that its containers are on, where that is known.


def find(cluster: cluster_reader.ClusterReader, namespace: str, kind: str, name: str) -> Target:
    spelling = kind.lower()
    if spelling in ("", *views.SPELLINGS["pod"]):
        return _pods(f"pod {namespace}/{name}", namespace, [cluster.get("pods", name, namespace)])
    if spelling in (*_POLICY, *_CLUSTER_POLICY):
        return _policy(cluster, namespace, name, only_cluster=spelling in _CLUSTER_POLICY)
    if spelling in views.SPELLINGS["node"]:
        return _node(cluster, name)
    return _workload(cluster, namespace, f"{kind}/{name}")


def _pods(name: str, namespace: str, bodies: Sequence[cluster_reader.Body]) -> Target:
    names = {each["metadata"]["name"] for each in bodies}
    metadata = {kinds.path("v1", "pods", namespace, each["metadata"]["name"]): each["metadata"] for each in bodies}
    nodes = frozenset(filter(None, (each["spec"].get("nodeName") for each in bodies)))
    return Target(name, "pods", metadata, lambda each: each.namespace == namespace and each.pod in names, nodes)


def _workload(cluster: cluster_reader.ClusterReader, namespace: str, given: str) -> Target:
    """Its running pods are annotated. A change to its template would replace them."""
    pods: dict[str, list[cluster_reader.Body]] = {}
    for body in cluster.items("v1", "pods", namespace, "status.phase=Running"):
        pods.setdefault(workloads.of(body["metadata"]), []).append(body)
    workload = next((each for each in sorted(pods) if workloads.is_named(each, given)), None)
    if workload is None:
        raise cluster_reader.not_found("running workload", given, sorted(pods), namespace)
    return _pods(f"{workload} in {namespace}", namespace, pods[workload])


def _policy(cluster: cluster_reader.ClusterReader, namespace: str, name: str, *, only_cluster: bool) -> Target:
    """A namespace's policy is listed, and so found, before a cluster policy of the same name."""
    known = [each["metadata"] for each in cluster.policies(namespace)]
    known = [each for each in known if not (only_cluster and each.get("namespace"))]
    if (metadata := next((each for each in known if each["name"] == name), None)) is None:
        what, scope = ("cluster policy", "") if only_cluster else ("policy", namespace)
        raise cluster_reader.not_found(what, name, (each["name"] for each in known), scope)
    own = metadata.get("namespace", "")
    kind, reference = kinds.POLICY if own else kinds.CLUSTER_POLICY, kinds.reference(own, name)
    annotated = {kind.path(name, own): metadata}
    return Target(f"policy {reference}", kind.plural, annotated, lambda each: each.policy == reference, None)


def _node(cluster: cluster_reader.ClusterReader, name: str) -> Target:
    if (found := next((each for each in cluster.nodes(name) if each.name == name), None)) is None:
        raise cluster_reader.not_found("node", name, cluster.names("nodes"))
    annotated = {kinds.NODE.path(name): found.body["metadata"]}
    return Target(f"node {name}", kinds.NODE.plural, annotated, lambda each: each.node == name, frozenset([name]))
