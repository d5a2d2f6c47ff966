"""Lets a service run natively, against an API server with no node, under the account that the chart gives it."""

import base64
import json
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from e2e.lab.control_plane import ControlPlane
from e2e.support import kube

RELEASE = "memoffload"


class Login(NamedTuple):
    node: str | None = None  # That an agent's token is bound to.
    port: int | None = None  # On the loopback, in place of the API server's own.


def install_chart(plane: ControlPlane) -> kube.Kube:
    system = kube.Kube(plane.env, "memoffload")
    system.helm("install", RELEASE, str(kube.CHART), "--create-namespace")
    system.kubectl("wait", "--for=condition=Established", "crd", "--all")
    return system


def write_credentials(system: kube.Kube, component: str, directory: Path, login: Login) -> dict[str, str]:
    """Returns the service's environment. The agent needs `--credentials DIRECTORY` too."""
    config = json.loads(system.kubectl("config", "view", "--flatten", "-o", "json"))
    cluster = config["clusters"][0]["cluster"]
    if login.port:
        cluster["server"] = f"https://127.0.0.1:{login.port}"
    binding = ["--bound-object-kind=Node", f"--bound-object-name={login.node}"] if login.node else []
    token = system.kubectl("create", "token", f"memoffload-{component}", *binding).strip()
    if component != "agent":
        config["users"][0]["user"] = {"token": token}
        config["contexts"][0]["context"]["namespace"] = system.namespace
        (directory / "kubeconfig").write_text(json.dumps(config))
        return {"KUBECONFIG": str(directory / "kubeconfig")}
    (directory / "token").write_text(token)
    (directory / "ca.crt").write_bytes(base64.b64decode(cluster["certificate-authority-data"]))
    host, _, port = urlsplit(cluster["server"]).netloc.rpartition(":")
    return {"KUBERNETES_SERVICE_HOST": host, "KUBERNETES_SERVICE_PORT": port}
