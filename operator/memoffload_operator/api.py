"""The operator's own requests. kopf does the watching. Each call blocks, and is made from a thread."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Any

import urllib3
from kubernetes import client, config

from memoffload.api import conditions, kinds, schema, status
from memoffload_operator import objects

_TIMEOUT = 30
_METADATA_ONLY = "application/json;as=PartialObjectMetadataList;g=meta.k8s.io;v=v1"


class ApiError(Exception):
    def __init__(self, message: str, code: int | None = None) -> None:
        super().__init__(message)
        self.code = code


class Api:
    def __init__(self) -> None:
        configuration = client.Configuration()
        try:
            config.load_incluster_config(configuration)
        except config.ConfigException:
            try:
                config.load_kube_config(client_configuration=configuration)
            except config.ConfigException as error:
                raise ApiError(f"no cluster to talk to ({error}); run in a pod, or set KUBECONFIG") from error
        configuration.retries = False  # The reconciler retries, with fresher data.
        self._client = client.ApiClient(configuration)

    def uids(self, path: str, field_selector: str) -> set[str]:
        found: set[str] = set()
        token = ""
        while True:
            query = [("limit", "500"), ("fieldSelector", field_selector), ("continue", token)]
            page = self._call("GET", path, query=query, accept=_METADATA_ONLY)
            found.update(item["metadata"]["uid"] for item in page["items"] or ())
            if not (token := page["metadata"].get("continue")):
                return found

    def write_node_spec(self, host: objects.Labelled, spec: dict[str, Any]) -> objects.Body:
        try:
            return self._call("PATCH", kinds.NODE.path(host.name), [{"op": "add", "path": "/spec", "value": spec}])
        except ApiError as error:
            if error.code != HTTPStatus.NOT_FOUND:
                raise
        # The garbage collector removes it with its node, so the operator needs no finalizer and no right to delete.
        owner = {"apiVersion": "v1", "kind": "Node", "name": host.name, "uid": host.uid}
        metadata = {"name": host.name, "ownerReferences": [owner]}
        body = {"apiVersion": schema.API_VERSION, "kind": kinds.NODE.name, "metadata": metadata, "spec": spec}
        return self._call("POST", kinds.NODE.path(), body)

    def write_status(self, subject: objects.Policy, new: status.PolicyStatus) -> None:
        patch = [
            {"op": "test", "path": "/metadata/uid", "value": subject.uid},
            {"op": "add", "path": "/status", "value": new.to_json()},
        ]
        self._call("PATCH", f"{subject.kind.path(subject.name, subject.namespace)}/status", patch)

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
        self._call("POST", f"/api/v1/namespaces/{subject.namespace or 'default'}/events", event)

    def _call(
        self,
        method: str,
        path: str,
        body: object = None,
        query: list[tuple[str, str]] | None = None,
        accept: str = "application/json",
    ) -> dict[str, Any]:
        headers = {
            "Accept": accept,
            "Content-Type": "application/json-patch+json" if method == "PATCH" else "application/json",
        }
        with _as_api_error(f"{method} {path}"):
            request = self._client.param_serialize(
                method, path, query_params=query, header_params=headers, body=body, auth_settings=["BearerToken"]
            )
            response = self._client.call_api(*request, _request_timeout=_TIMEOUT).response
            if response.status >= HTTPStatus.MULTIPLE_CHOICES:
                detail = response.data.decode(errors="replace")[:500]
                raise ApiError(f"{method} {path}: {response.status} {detail}", response.status)
            reply: dict[str, Any] = response.json()
        return reply


@contextmanager
def _as_api_error(what: str) -> Iterator[None]:
    try:
        yield
    except (client.ApiException, urllib3.exceptions.HTTPError, OSError, ValueError) as error:
        raise ApiError(f"{what}: {error}") from error
