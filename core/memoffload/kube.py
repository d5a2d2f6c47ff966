"""Plain JSON requests to the API server, as the pod's account or by KUBECONFIG. Each call blocks."""

from collections.abc import Iterator, Sequence
from http import HTTPStatus
from typing import Any

import urllib3
from kubernetes import client, config

_TIMEOUT = 30
_JSON = "application/json"


class ApiError(Exception):
    def __init__(self, message: str, code: int | None = None) -> None:
        super().__init__(message)
        self.code = code


class Client:
    def __init__(self) -> None:
        configuration = client.Configuration()
        try:
            config.load_incluster_config(configuration)
        except config.ConfigException:
            try:
                config.load_kube_config(client_configuration=configuration)
            except config.ConfigException as error:
                raise ApiError(f"no cluster to talk to ({error}); run in a pod, or set KUBECONFIG") from error
        configuration.retries = False  # Callers retry, with fresher data.
        self._client = client.ApiClient(configuration)

    def items(self, path: str, field_selector: str = "", accept: str = _JSON) -> Iterator[dict[str, Any]]:
        token = ""
        while True:
            query = [("limit", "500"), ("fieldSelector", field_selector), ("continue", token)]
            page = self.call("GET", path, query=query, accept=accept)
            yield from page["items"] or ()
            if not (token := page["metadata"].get("continue")):
                return

    def call(
        self, method: str, path: str, body: object = None, query: Sequence[tuple[str, str]] = (), accept: str = _JSON
    ) -> dict[str, Any]:
        """A PATCH is a JSON patch if its body is a list, and a merge patch otherwise."""
        patch = f"application/{'json' if isinstance(body, list) else 'merge'}-patch+json"
        headers = {"Accept": accept, "Content-Type": patch if method == "PATCH" else _JSON}
        try:
            request = self._client.param_serialize(
                method, path, query_params=list(query), header_params=headers, body=body, auth_settings=["BearerToken"]
            )
            response = self._client.call_api(*request, _request_timeout=_TIMEOUT).response
            if response.status >= HTTPStatus.MULTIPLE_CHOICES:
                detail = response.data.decode(errors="replace")[:500]
                raise ApiError(f"{method} {path}: {response.status} {detail}", response.status)
            reply: dict[str, Any] = response.json()
        except (client.ApiException, urllib3.exceptions.HTTPError, OSError, ValueError) as error:
            raise ApiError(f"{method} {path}: {error}") from error
        return reply
