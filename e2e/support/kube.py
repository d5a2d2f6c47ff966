"""kubectl and helm, against whichever cluster the environment names."""

import json
import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

CHECKOUT = Path(__file__).parent.parent.parent
CHART = CHECKOUT / "helm/memoffload"
MEMOFFLOAD = Path(sys.executable).with_name("memoffload")
_TIMEOUT = 900


class CommandError(Exception):
    pass


class Kube:
    def __init__(self, environment: Mapping[str, str], namespace: str) -> None:
        self.environment, self.namespace = {**os.environ, **environment}, namespace

    def within(self, namespace: str) -> "Kube":
        return Kube(self.environment, namespace)

    def kubectl(self, *arguments: str, stdin: str = "") -> str:
        return self.run("kubectl", "--namespace", self.namespace, *arguments, stdin=stdin)

    def helm(self, *arguments: str) -> str:
        return self.run("helm", "--namespace", self.namespace, *arguments)

    def memoffload(self, *arguments: str) -> str:
        return self.run(str(MEMOFFLOAD), *arguments)

    def apply(self, *manifests: Mapping[str, Any], dry_run: bool = False) -> Any:
        documents = "\n".join(map(json.dumps, manifests))
        dry = f"--dry-run={'server' if dry_run else 'none'}"
        return json.loads(self.kubectl("apply", dry, "-o", "json", "-f", "-", stdin=documents))

    def get(self, *what: str) -> Any:
        return json.loads(self.kubectl("get", *what, "-o", "json"))

    def wait_ready(self, *what: str) -> None:
        self.kubectl("wait", "--for=condition=Ready", "--timeout=10m", *what)

    def shell(self, pod: str, command: str) -> str:
        return self.kubectl("exec", pod, "--", "sh", "-c", command)

    def run(self, *command: str, stdin: str = "") -> str:
        try:
            done = subprocess.run(
                command, input=stdin, env=self.environment, capture_output=True, text=True, timeout=_TIMEOUT
            )
        except FileNotFoundError as error:
            raise CommandError(f"{command[0]} is not on PATH; install it") from error
        if done.returncode:
            raise CommandError(f"{' '.join(command)[:200]} failed:\n{done.stdout}{done.stderr}")
        return done.stdout


def condition(body: Mapping[str, Any], type_: str) -> Mapping[str, Any]:
    return next((each for each in body.get("status", {}).get("conditions", ()) if each["type"] == type_), {})
