"""One of the three services as a native process, under the account that the chart gives it."""

import signal
import subprocess
import urllib.request
from pathlib import Path
from typing import IO, Self

from e2e.lab.ports import free_ports
from e2e.support import accounts, kube, waiting


class Service:
    """Leaving the block kills it, if it has not been stopped."""

    def __init__(
        self,
        system: kube.Kube,
        component: str,
        directory: Path,
        *arguments: str | Path,
        login: accounts.Login | None = None,
        log: IO[bytes] | None = None,
    ) -> None:
        directory.mkdir(exist_ok=True)
        self._system, self._component, self._directory = system, component, directory
        self._address = f"127.0.0.1:{free_ports(1)[0]}"
        if component == "agent":
            arguments += ("--credentials", directory, "--state-dir", directory / "state")
        command = [kube.MEMOFFLOAD, component, "--listen", self._address, *arguments]
        self.process = subprocess.Popen(command, env=self.log_in(login or accounts.Login()), stderr=log)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def log_in(self, login: accounts.Login) -> dict[str, str]:
        """Replaces its token on disk, as kubelet would."""
        return accounts.write_credentials(self._system, self._component, self._directory, login)

    def fetch(self, path: str) -> str:
        """Empty unless the answer is 200."""
        if (code := self.process.poll()) is not None:
            raise RuntimeError(f"the {self._component} has exited with {code}")
        try:
            with urllib.request.urlopen(f"http://{self._address}{path}", timeout=10) as reply:
                return str(reply.read().decode())
        except OSError:
            return ""

    def wait_ready(self) -> Self:
        waiting.until(f"the {self._component} is ready", lambda: self.fetch("/readyz"))
        return self

    def stop(self) -> int:
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(60)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
