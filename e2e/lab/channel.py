"""The host's end of the conversation with inside/server.py."""

import itertools
import marshal
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from e2e.lab.errors import failure_in_log

_ANSWER_SECONDS = 300


@dataclass
class Call:
    """What has come back so far for one request."""

    replies: dict[str, Any] = field(default_factory=dict)
    output: list[tuple[str, bytes]] = field(default_factory=list)


class Channel:
    """Any number of threads may have calls in flight. All of them fail at once if the machine stops."""

    def __init__(self, connection: socket.socket, console: Path) -> None:
        self._connection = connection
        self._console = console
        self._ids = itertools.count(1)
        self._greeting = Call()
        self._calls = {0: self._greeting}
        self._streaming: set[int] = set()
        self._changed = threading.Condition()
        self._sending = threading.Lock()
        self._closed = False
        self._reader = threading.Thread(target=self._read_replies, daemon=True)
        self._reader.start()

    def close(self) -> None:
        with suppress(OSError):
            self._connection.shutdown(socket.SHUT_RDWR)
        self._reader.join()

    def await_greeting(self, timeout: float) -> None:
        if not self.wait(lambda: bool(self._greeting.replies), timeout):
            raise failure_in_log(f"The machine did not boot in {timeout:.0f} s.", self._console)

    def call(self, operation: str, *arguments: Any, streams: bool = False) -> Call:
        """Returns once the call has a result. One that `streams` goes on collecting output after that."""
        call, number = Call(), next(self._ids)
        with self._changed:
            self._calls[number] = call
            if streams:
                self._streaming.add(number)
        body = marshal.dumps((number, operation, arguments), 4)
        # If the machine has stopped, the wait says so.
        with self._sending, suppress(OSError):
            self._connection.sendall(len(body).to_bytes(4, "big") + body)
        if not self.wait(lambda: bool(call.replies), _ANSWER_SECONDS):
            raise failure_in_log(f"The machine did not answer `{operation}` in {_ANSWER_SECONDS} s.", self._console)
        if "error" in call.replies:
            errno, message, path = call.replies["error"]
            raise OSError(errno, message, path or arguments[0])
        return call

    def wait(self, condition: Callable[[], bool], timeout: float | None) -> bool:
        """Waits for a condition on the replies. False means that the time ran out."""
        with self._changed:
            self._changed.wait_for(lambda: condition() or self._closed, timeout)
            if condition():
                return True
            if self._closed:
                raise failure_in_log("The machine has stopped.", self._console)
            return False

    def _read_replies(self) -> None:
        with suppress(OSError, EOFError), self._connection.makefile("rb") as stream:
            while header := stream.read(4):
                self._record(*marshal.loads(stream.read(int.from_bytes(header, "big"))))
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _record(self, number: int, kind: str, value: Any) -> None:
        with self._changed:
            if (call := self._calls.get(number)) is None:
                return
            if kind in ("stdout", "stderr"):
                call.output.append((kind, value))
            else:
                call.replies[kind] = value
                if kind != "result" or number not in self._streaming:
                    del self._calls[number]
                    self._streaming.discard(number)
            self._changed.notify_all()
