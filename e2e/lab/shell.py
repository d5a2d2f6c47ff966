"""Root's view of a running machine: commands and files. The guest and the cluster's node share it."""

import os
import re
import shlex
import signal
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import PurePath
from typing import TypeVar

from e2e.lab.channel import Channel

AnyPath = TypeVar("AnyPath", bound=str | PurePath)


class CommandFailed(subprocess.CalledProcessError):
    def __str__(self) -> str:
        return f"{super().__str__()}\n{self.stdout}{self.stderr}"


class CommandTimedOut(subprocess.TimeoutExpired):
    def __str__(self) -> str:
        return f"{super().__str__()}\n{self.output}"


class RemoteProcess:
    """A process in the machine, in a session of its own."""

    def __init__(self, channel: Channel, command: str, cgroup: str | None) -> None:
        self._channel = channel
        self._command = command
        self._call = channel.call("spawn", command, cgroup, streams=True)
        self.pid: int = self._call.replies["result"]

    def poll(self) -> int | None:
        """The exit code, negative for a signal, or None while it runs."""
        return self.wait() if self._channel.wait(self._exited, 0) else None

    def wait(self, timeout: float | None = None) -> int:
        if not self._channel.wait(self._exited, timeout):
            raise CommandTimedOut(self._command, timeout or 0, self.output())
        return int(self._call.replies["exit"])

    def signal(self, number: int, *, group: bool = False) -> None:
        """Does nothing once the process has ended."""
        if not self._exited():
            with suppress(ProcessLookupError):
                self._channel.call("kill", -self.pid if group else self.pid, int(number))

    def output(self, stream: str | None = None) -> str:
        """What it has printed so far: everything, or only "stdout" or "stderr"."""
        return b"".join(data for name, data in self._call.output if stream in (None, name)).decode(errors="replace")

    def follow(self) -> Iterator[tuple[str, bytes]]:
        """Yields (stream, data) as it is printed, until the process ends."""
        seen = 0
        while True:
            self._channel.wait(lambda: len(self._call.output) > seen or self._exited(), None)  # noqa: B023
            if len(self._call.output) == seen:
                return
            yield self._call.output[seen]
            seen += 1

    def _exited(self) -> bool:
        return "exit" in self._call.replies


class Shell:
    """Thread-safe; a slow call holds up no other. Commands are bash."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def run(self, command: str, *, check: bool = True, timeout: float = 120) -> subprocess.CompletedProcess[str]:
        process = RemoteProcess(self._channel, command, None)
        try:
            code = process.wait(timeout)
        except CommandTimedOut:
            process.signal(signal.SIGKILL, group=True)
            raise
        stdout, stderr = process.output("stdout"), process.output("stderr")
        if check and code:
            raise CommandFailed(code, command, stdout, stderr)
        return subprocess.CompletedProcess(command, code, stdout, stderr)

    def spawn(self, command: str, *, cgroup: str | None = None) -> RemoteProcess:
        """Starts a command, in a cgroup below /sys/fs/cgroup that is created if need be.

        The pid of a single command is the program's own. In a list, put `exec` before the program that matters.
        """
        return RemoteProcess(self._channel, f"exec env {command}" if _is_one_program(command) else command, cgroup)

    def make_cgroup(self, name: str) -> None:
        """Below /sys/fs/cgroup. This and `remove_cgroup` start no process, which takes an emulated CPU a second."""
        self._channel.call("make_cgroup", name)

    def remove_cgroup(self, name: str) -> None:
        """Kills all that is in it and below it. One that does not exist is no error."""
        self._channel.call("remove_cgroup", name)

    def read(self, path: str | os.PathLike[str]) -> str:
        content: bytes = self._channel.call("read", os.fspath(path)).replies["result"]
        return content.decode(errors="replace")

    def read_many(self, paths: Iterable[AnyPath]) -> dict[AnyPath, str]:
        """Reads in one round trip, and leaves out the files that do not exist."""
        names = {path: str(path) for path in paths}
        found = self._channel.call("read_many", list(names.values())).replies["result"]
        return {path: found[name].decode(errors="replace") for path, name in names.items() if name in found}

    def write(self, path: str | os.PathLike[str], text: str) -> None:
        """One write(2), as the kernel's control files expect."""
        self._channel.call("write", os.fspath(path), text.encode())


def _is_one_program(command: str) -> bool:
    lexer = shlex.shlex(command.strip(), posix=True, punctuation_chars="();<>|&\n")
    lexer.whitespace, lexer.whitespace_split = " \t", True
    try:
        words = list(lexer)
    except ValueError:
        return False
    is_list = any(re.fullmatch(r"[();|&\n]+", word) for word in words)
    return bool(words) and words[0] not in ("exec", "exit") and not is_list
