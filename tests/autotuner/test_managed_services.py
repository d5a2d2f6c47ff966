"""What is sent to Amazon's and Google's managed Prometheus. The server here checks a signature as AWS documents it."""

import hashlib
import hmac
import json
import os
import re
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import quote, unquote, urlsplit

import pytest

from memoffload_autotuner import prometheus

SECRET = "made-up-secret"
QUERY = 'sum by (a) (rate(x{b=~"c d|é*"}[5m])) + 1'


def parameters(path):
    """A + stays a +, as it does when AWS checks a signature."""
    return dict(map(unquote, pair.split("=")) for pair in urlsplit(path).query.split("&"))


def has_valid_signature(path, headers):
    pattern = r"AWS4-HMAC-SHA256 Credential=key/(\d+/eu-west-1/aps/aws4_request), SignedHeaders=(\S+), Signature=(\w+)"
    if not (found := re.fullmatch(pattern, headers.get("Authorization", ""))):
        return False
    scope, names, signature = found.groups()
    query = "&".join(f"{name}={quote(value, safe='')}" for name, value in sorted(parameters(path).items()))
    lines = "".join(f"{name}:{headers[name]}\n" for name in names.split(";"))
    request = "\n".join(["GET", urlsplit(path).path, query, lines, names, hashlib.sha256().hexdigest()])
    key = f"AWS4{SECRET}".encode()
    for part in scope.split("/"):
        key = hmac.digest(key, part.encode(), "sha256")
    text = "\n".join(["AWS4-HMAC-SHA256", headers["X-Amz-Date"], scope, hashlib.sha256(request.encode()).hexdigest()])
    return signature == hmac.digest(key, text.encode(), "sha256").hex() and headers["X-Amz-Security-Token"] == "token"


@pytest.fixture
def server():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            made.asked.append(parameters(self.path))
            self.send_response(200 if has_valid_signature(self.path, self.headers) else 403)
            self.end_headers()
            self.wfile.write(json.dumps({"data": {"result": []}}).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as made:
        made.asked, made.url = [], f"http://127.0.0.1:{made.server_port}/workspaces/ws-1"
        threading.Thread(target=made.serve_forever, args=(0.01,), daemon=True).start()
        yield made
        made.shutdown()


@pytest.fixture(autouse=True)
def environment(monkeypatch, tmp_path):
    """botocore must find nothing but what a test gives it, and must ask no metadata service."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    values = {"ACCESS_KEY_ID": "key", "SECRET_ACCESS_KEY": SECRET, "SESSION_TOKEN": "token"}
    values |= {
        "EC2_METADATA_DISABLED": "true",
        "CONFIG_FILE": tmp_path / "a",
        "SHARED_CREDENTIALS_FILE": tmp_path / "b",
    }
    for name, value in values.items():
        monkeypatch.setenv(f"AWS_{name}", str(value))
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def connect(server):
    return closing(prometheus.Prometheus(prometheus.Connection(server.url, sigv4_region="eu-west-1")))


def test_queries_are_signed_and_have_only_the_parameters_of_prometheuss_own_api(server):
    with connect(server) as source:
        assert (source.at(QUERY, 60), source.over(QUERY, prometheus.Steps(60, 60, 2))) == ({}, {})
    assert [each.pop("query") for each in server.asked] == [QUERY] * 2
    assert list(map(set, server.asked)) == [{"time", "timeout"}, {"start", "end", "step", "timeout"}]


def test_a_refused_signature_names_the_region_and_the_role(server, monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "another")
    with connect(server) as source, pytest.raises(prometheus.PrometheusError, match=r"403 .*SigV4 region and the role"):
        source.at(QUERY, 60)


@pytest.mark.parametrize("profile", [None, "missing"])
def test_without_credentials_it_says_where_to_get_them(server, monkeypatch, profile):
    for name in "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY":
        monkeypatch.delenv(name)
    if profile:
        monkeypatch.setenv("AWS_PROFILE", profile)
    with pytest.raises(prometheus.PrometheusError, match=r"AWS credentials.*IRSA"):
        connect(server)
