"""The operator's own requests. kopf does the watching. Each call blocks, and is made from a thread."""

from datetime import UTC, datetime
from http import HTTPStatus
from typing import Any

from memoffload import kube
from memoffload.api import conditions, kinds, schema, status
from memoffload_operator import objects

_METADATA_ONLY = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1"


class Api:
    def __init__(self) -> None:
        self._client = kube.Client()

    def uids(self, path: str, field_selector: str) -> set[str]:
        return {item["metadata"]["uid"] for item in self._client.items(path, field_selector, _METADATA_ONLY)}

    def write_node_spec(self, host: objects.Labelled, spec: dict[str, Any]) -> objects.Body:
        try:
            return self._client.call(
                "PATCH", kinds.NODE.path(host.name), [{"op": "add", "path": "/spec", "value": spec}]
            )
        except kube.ApiError as error:
            if error.code != HTTPStatus.NOT_FOUND:
                raise
        # The garbage collector removes it with its node, so the operator needs no finalizer and no right to delete.
        owner = {"apiVersion": "v1", "kind": "Node", "name": host.name, "uid": host.uid}
        metadata = {"name": host.name, "ownerReferences": [owner]}
        body = {"apiVersion": schema.API_VERSION, "kind": kinds.NODE.name, "metadata": metadata, "spec": spec}
        return self._client.call("POST", kinds.NODE.path(), body)

    def write_status(self, subject: objects.Policy, new: status.PolicyStatus, *, first: bool) -> None:
        """Field by field, since the autotuner's are beside them. The API server drops a field that is null."""
        path = f"{subject.kind.path(subject.name, subject.namespace)}/status"
        fields = dict.fromkeys(new.model_dump(by_alias=True)) | new.to_json()
        patch = [{"op": "add", "path": f"/status/{name}", "value": value} for name, value in fields.items()]
        if first:
            self._client.call("PATCH", path, {"status": {}})
        self._client.call("PATCH", path, [{"op": "test", "path": "/metadata/uid", "value": subject.uid}, *patch])

    def post_event(self, subject: objects.Policy, type_: str, condition: conditions.Condition) -> None:
        now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        event = {
            "metadata": {"generateName": f"{subject.name[:50].rstrip('.-')}-"},
            "involvedObject": {
                "apiVersion": schema.API_VERSION,
                "kind": subject.kind.name,
                "namespace": subject.namespace,
                "name": subject.name,
                "uid": subject.uid,
            },
            "type": type_,
            "reason": condition.reason,
            "message": condition.message,
            "source": {"component": "memoffload-operator"},
            "firstTimestamp": now,
            "lastTimestamp": now,
            "count": 1,
        }
        self._client.call("POST", f"/api/v1/namespaces/{subject.namespace or 'default'}/events", event)
