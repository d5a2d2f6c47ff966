"""Runs commands and touches files for the host, over a virtio serial port.

A message is a length and a marshalled tuple. The host sends (call id, operation, arguments); every message back is
(call id, kind, value). Imports are slow under emulation, hence marshal for json and no subprocess module.
"""

import _thread
import marshal
import os
import select
import sys
import time

_CGROUP_ROOT = "/sys/fs/cgroup"
_SIGPIPE, _SIGXFSZ = 13, 25
_CHUNK = 1 << 16


def open_port() -> int:
    while not (names := [name for name in os.listdir("/dev") if name.startswith("vport")]):  # noqa: PTH208
        time.sleep(0.05)
    return os.open(f"/dev/{names[0]}", os.O_RDWR)


def read_file(path: str) -> bytes:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        return b"".join(iter(lambda: os.read(descriptor, _CHUNK), b""))
    finally:
        os.close(descriptor)


def write_file(path: str, content: bytes) -> int:
    # O_CREAT on a missing cgroup or sysfs file would turn ENOENT into EACCES.
    create = 0 if path.startswith(("/sys/", "/proc/")) else os.O_CREAT | os.O_TRUNC
    descriptor = os.open(path, os.O_WRONLY | create, 0o644)
    try:
        return os.write(descriptor, content)
    finally:
        os.close(descriptor)


def make_cgroup(name: str) -> str:
    path = _CGROUP_ROOT
    for part in name.strip("/").split("/"):
        available = read_file(f"{path}/cgroup.controllers").split()
        wanted = [b"+" + controller for controller in (b"memory", b"io", b"cpu") if controller in available]
        write_file(f"{path}/cgroup.subtree_control", b" ".join(wanted))
        path = f"{path}/{part}"
        os.makedirs(path, exist_ok=True)  # noqa: PTH103
    return path


class Server:
    def __init__(self, port: int) -> None:
        self._port = port
        self._sending = _thread.allocate_lock()

    def serve(self) -> None:
        self._send(0, "result", None)
        while True:
            request = marshal.loads(self._receive(int.from_bytes(self._receive(4), "big")))
            _thread.start_new_thread(self._answer, request)

    def read(self, call: int, path: str) -> None:
        self._send(call, "result", read_file(path))

    def read_many(self, call: int, paths: list[str]) -> None:
        contents = {}
        for path in paths:
            try:
                contents[path] = read_file(path)
            except OSError as error:
                # ENOENT; or ESRCH and ENODEV, when the process or the cgroup went away after the open.
                if error.errno not in (2, 3, 19):
                    raise
        self._send(call, "result", contents)

    def write(self, call: int, path: str, content: bytes) -> None:
        self._send(call, "result", write_file(path, content))

    def make_cgroup(self, call: int, name: str) -> None:
        self._send(call, "result", make_cgroup(name))

    def remove_cgroup(self, call: int, name: str) -> None:
        path = f"{_CGROUP_ROOT}/{name}"
        while os.path.isdir(path):  # noqa: PTH112
            write_file(f"{path}/cgroup.kill", b"1")
            try:
                for directory, _, _ in os.walk(path, topdown=False):
                    os.rmdir(directory)  # noqa: PTH106
            except OSError:  # A process has yet to end.
                time.sleep(0.1)
        self._send(call, "result", None)

    def kill(self, call: int, pid: int, signal: int) -> None:
        os.kill(pid, signal)
        self._send(call, "result", None)

    def spawn(self, call: int, script: str, cgroup: str | None) -> None:
        """Answers with the pid, then streams the output and the exit code."""
        argv = ["/bin/bash", "-c", script]
        if cgroup:
            argv = ["/bin/sh", "-c", 'echo $$ > "$0/cgroup.procs" && exec "$@"', make_cgroup(cgroup), *argv]
        (stdout, child_stdout), (stderr, child_stderr) = os.pipe(), os.pipe()
        pid = os.posix_spawn(
            argv[0],
            argv,
            os.environ,
            file_actions=[
                (os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0),
                (os.POSIX_SPAWN_DUP2, child_stdout, 1),
                (os.POSIX_SPAWN_DUP2, child_stderr, 2),
            ],
            setsid=True,
            setsigdef=(_SIGPIPE, _SIGXFSZ),
        )
        os.close(child_stdout)
        os.close(child_stderr)
        if cgroup:
            self._await_joining(pid, cgroup)
        self._send(call, "result", pid)
        self._follow(call, pid, {stdout: "stdout", stderr: "stderr"})

    def _await_joining(self, pid: int, cgroup: str) -> None:
        joined = f"0::/{cgroup.strip('/')}\n".encode()
        while joined not in read_file(f"/proc/{pid}/cgroup"):
            if os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                return
            time.sleep(0.005)

    def _follow(self, call: int, pid: int, pipes: dict[int, str]) -> None:
        """A background child may keep the pipes open, so the exit is reported without waiting for their end."""
        exited = os.pidfd_open(pid)
        watched = [*pipes, exited]
        while watched:
            # The pipes come first, and one read empties a pipe, so all of the output precedes the exit code.
            for descriptor in select.select(watched, [], [])[0]:
                if descriptor == exited:
                    for pipe in select.select([pipe for pipe in pipes if pipe in watched], [], [], 0)[0]:
                        self._send(call, pipes[pipe], os.read(pipe, _CHUNK))
                    self._send(call, "exit", os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
                elif data := os.read(descriptor, _CHUNK):
                    self._send(call, pipes[descriptor], data)
                    continue
                watched.remove(descriptor)
                os.close(descriptor)

    def _answer(self, call: int, operation: str, arguments: tuple[object, ...]) -> None:
        try:
            getattr(self, operation)(call, *arguments)
        except OSError as error:
            self._send(call, "error", (error.errno, error.strerror, error.filename))
        except (ValueError, OverflowError) as error:
            self._send(call, "error", (22, str(error), None))

    def _send(self, call: int, kind: str, value: object) -> None:
        body = marshal.dumps((call, kind, value), 4)  # type: ignore[arg-type]
        unsent = memoryview(len(body).to_bytes(4, "big") + body)
        with self._sending:
            while unsent:
                unsent = unsent[os.write(self._port, unsent) :]

    def _receive(self, size: int) -> bytes:
        data = bytearray()
        while len(data) < size:
            if not (chunk := os.read(self._port, size - len(data))):
                sys.exit("the host has gone")
            data += chunk
        return bytes(data)


if __name__ == "__main__":
    Server(open_port()).serve()
