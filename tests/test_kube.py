"""The contract between `memoffload.kube` and the `kubernetes` library, some of whose undocumented calls it uses.

The real library talks to a local server, so a release that changes those calls fails here.
"""

import json
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pytest

from memoffload import kube


@pytest.fixture
def server():
    """Records each request, and answers with the next of `replies`: a status, a body and headers."""
    state = SimpleNamespace(requests=[], replies=[], release=threading.Event())

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            url, data = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
            query, body = dict(parse_qsl(url.query)), json.loads(data) if data else None
            state.requests.append(
                SimpleNamespace(method=self.command, path=url.path, query=query, headers=self.headers, body=body)
            )
            status, reply, headers = state.replies.pop(0) if state.replies else (200, {}, {})
            if status is None:
                state.release.wait(60)
                return
            data = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
            self.send_response(status)
            for name, value in {"Content-Length": str(len(data)), **headers}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(data)

        do_GET = do_POST = do_PUT = do_PATCH = answer

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as listening:
        threading.Thread(target=listening.serve_forever, args=(0.01,), daemon=True).start()
        state.url = f"http://127.0.0.1:{listening.server_port}"
        yield state
        state.release.set()
        listening.shutdown()


def kubeconfig(file, server, name="lab", token="first"):
    config = {
        "current-context": name,
        "contexts": [{"name": name, "context": {"cluster": name, "user": name, "namespace": f"{name}-namespace"}}],
        "clusters": [{"name": name, "cluster": {"server": server.url}}],
        "users": [{"name": name, "user": {"token": token}}],
    }
    file.write_text(json.dumps(config))
    return file


@pytest.fixture
def client(server, tmp_path):
    return kube.Client(kubeconfig(tmp_path / "config", server))


def test_a_call_sends_the_token_and_returns_plain_json(client, server):
    server.replies.append((201, {"metadata": {"creationTimestamp": "2026-01-01T00:00:00Z"}}, {}))
    assert client.call("POST", "/api/v1/events", {"a": 1}) == {
        "metadata": {"creationTimestamp": "2026-01-01T00:00:00Z"}
    }
    (request,) = server.requests
    assert (request.method, request.path, request.body) == ("POST", "/api/v1/events", {"a": 1})
    assert (request.headers["Authorization"], request.headers["Content-Type"]) == ("Bearer first", "application/json")
    assert (client.server, client.namespace) == (server.url, "lab-namespace")


@pytest.mark.parametrize(
    ("body", "kind"), [(kube.status_patch("uid", {"gone": None}), "json"), ({"status": {"gone": None}}, "merge")]
)
def test_a_patch_has_its_type_and_keeps_its_nulls(client, server, body, kind):
    client.call("PATCH", "/object", body)
    (request,) = server.requests
    assert (request.headers["Content-Type"], request.body) == (f"application/{kind}-patch+json", body)


def test_a_list_follows_its_pages(client, server):
    pages = [{"items": [1, 2], "metadata": {"continue": "a+b/c="}}, {"items": None, "metadata": {}}]
    server.replies += [(200, page, {}) for page in pages]
    assert list(client.items("/pods", "status.phase=Running", kube.METADATA_ONLY)) == [1, 2]
    first = {"limit": "500", "fieldSelector": "status.phase=Running"}
    assert [each.query for each in server.requests] == [first, first | {"continue": "a+b/c="}]
    assert server.requests[0].headers["Accept"] == kube.METADATA_ONLY


@pytest.mark.parametrize(
    ("reply", "expected"),
    [
        ((404, {"message": "why"}, {}), (404, 0, False)),
        ((429, {"message": "why"}, {"Retry-After": "7"}), (429, 7, True)),
        ((503, b"why", {}), (503, 0, True)),
    ],
)
def test_a_refusal_has_its_code_and_is_not_retried(client, server, reply, expected):
    server.replies.append(reply)
    with pytest.raises(kube.ApiError, match=f"GET /object: {reply[0]} why") as caught:
        client.call("GET", "/object")
    assert (caught.value.code, caught.value.retry_after, caught.value.is_outage) == expected
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    ("reply", "timeout"), [((None, b"", {}), 0.2), ((200, b"<html>", {}), 30)], ids=["none", "html"]
)
def test_no_usable_answer_is_an_outage(client, server, reply, timeout):
    server.replies.append(reply)
    with pytest.raises(kube.ApiError, match="timed out" if reply[0] is None else "Expecting value") as caught:
        client.call("GET", "/object", timeout=timeout)
    assert caught.value.is_outage


def test_a_rotated_token_is_read_after_a_401(client, server, tmp_path):
    kubeconfig(tmp_path / "config", server, token="second")
    server.replies.append((401, {}, {}))
    with pytest.raises(kube.ApiError):
        client.call("GET", "/object")
    client.call("GET", "/object")
    assert [each.headers["Authorization"] for each in server.requests] == ["Bearer first", "Bearer second"]


def test_of_several_kubeconfigs_the_first_sets_the_current_context(server, tmp_path, monkeypatch):
    files = [str(kubeconfig(tmp_path / name, server, name)) for name in ("one", "two")]
    monkeypatch.setenv("KUBECONFIG", os.pathsep.join(files))
    assert kube.Client(prefer_kubeconfig=True).namespace == "one-namespace"
    assert kube.Client(context="two").namespace == "two-namespace"
    with pytest.raises(kube.ApiError, match="no context 'three'; give --context one of: one, two"):
        kube.Client(context="three")
