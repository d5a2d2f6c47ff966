"""Host processes that cannot outlive the lab."""

import os
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self

from e2e.lab.errors import LabError, failure_in_log
from e2e.lab.lifeline import Lifeline

Argv = Sequence[str | Path]

# For tools that mount things or start daemons: when the first process ends, the kernel removes all of it.
CONTAINED = ("unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc")


def host_env() -> dict[str, str]:
    """This process's environment, plus the sbin directories that Debian leaves off a user's PATH."""
    return {**os.environ, "PATH": f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"}


class Process:
    """A process group that writes to a log, and is killed on leaving the `with` block or when this process dies."""

    def __init__(
        self,
        argv: Argv,
        log: Path,
        *,
        env: Mapping[str, str] | None = None,
        cwd: Path | None = None,
        pass_fds: Sequence[int] = (),
    ) -> None:
        self.log = log
        with log.open("ab") as output:
            try:
                self._popen = subprocess.Popen(
                    argv,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    env={**host_env(), **(env or {})},
                    cwd=cwd,
                    pass_fds=pass_fds,
                    start_new_session=True,
                )
            except OSError as error:
                raise LabError(f"Cannot start {argv[0]}: {error.strerror}.", "install it and put it on PATH") from None
        self.pid = self._popen.pid
        self._lifeline = Lifeline("kill", "-s", "KILL", "--", f"-{self.pid}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._lifeline.pull()
        self._popen.wait()

    def wait(self, timeout: float | None = None) -> int:
        return self._popen.wait(timeout)

    def check_alive(self) -> None:
        if (code := self._popen.poll()) is not None:
            raise failure_in_log(f"{self.log.stem} exited with status {code}.", self.log)


def run(argv: Argv, log: Path, *, env: Mapping[str, str] | None = None, cwd: Path | None = None) -> None:
    """Runs a build tool to its end."""
    with Process(argv, log, env=env, cwd=cwd) as process:
        if code := process.wait():
            raise failure_in_log(f"`{' '.join(map(str, argv))[:300]}` exited with status {code}.", log)


def output_of(argv: Argv, *, env: Mapping[str, str] | None = None) -> str:
    """Runs a quick command and returns what it printed."""
    done = subprocess.run(
        argv, stdin=subprocess.DEVNULL, capture_output=True, text=True, env={**host_env(), "LC_ALL": "C", **(env or {})}
    )
    if done.returncode:
        raise LabError(f"`{' '.join(map(str, argv))}` failed: {done.stderr.strip()}", "run it by hand to see why")
    return done.stdout


def wait_until(
    condition: Callable[[], bool], what: str, *, timeout: float, log: Path, alive: Sequence[Process]
) -> None:
    """Polls, and gives up early when one of the processes that should bring the condition about has died."""
    deadline = time.monotonic() + timeout
    while not condition():
        for process in alive:
            process.check_alive()
        if time.monotonic() > deadline:
            raise failure_in_log(f"Waited {timeout:.0f} s for {what}.", log)
        time.sleep(0.2)


def cpu_seconds(pid: int) -> float:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


def peak_mib(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024
