"""The workloads whose memory request an autoscaler reads or sets."""

from collections.abc import Iterator
from http import HTTPStatus
from typing import Any

from memoffload import kube
from memoffload.api import kinds

Autoscaled = dict[tuple[str, str], str]  # From a namespace and a workload to a description of its autoscaler.


def on_memory(client: kube.Client, namespace: str = "") -> Autoscaled:
    found: Autoscaled = {}
    for body in client.items(kinds.path("autoscaling/v2", "horizontalpodautoscalers", namespace)):
        if any(map(_is_memory_utilization, body["spec"].get("metrics", ()))):
            effect = "scales on use as a share of this request, and would add replicas"
            found[_key(body, "scaleTargetRef")] = f"the HorizontalPodAutoscaler {body['metadata']['name']} {effect}"
    for body in _vertical(client, namespace):
        if "targetRef" in body.get("spec", {}) and body["spec"].get("updatePolicy", {}).get("updateMode") != "Off":
            found[_key(body, "targetRef")] = f"the VerticalPodAutoscaler {body['metadata']['name']} sets its requests"
    return found


def _vertical(client: kube.Client, namespace: str) -> Iterator[dict[str, Any]]:
    """Most clusters lack this CRD, and the built-in view role does not cover it, so neither is an error."""
    try:
        yield from client.items(kinds.path("autoscaling.k8s.io/v1", "verticalpodautoscalers", namespace))
    except kube.ApiError as error:
        if error.code not in (HTTPStatus.NOT_FOUND, HTTPStatus.FORBIDDEN):
            raise


def _is_memory_utilization(metric: dict[str, Any]) -> bool:
    source = metric.get("resource") or metric.get("containerResource") or {}
    return source.get("name") == "memory" and "averageUtilization" in source.get("target", {})


def _key(body: dict[str, Any], field: str) -> tuple[str, str]:
    target = body["spec"][field]
    return body["metadata"]["namespace"], f"{target.get('kind')}/{target.get('name')}"
