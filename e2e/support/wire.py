"""A TCP connection to a port on the loopback that a test can cut, or silence as a middlebox that forgets it would."""

import selectors
import socket
import threading
from contextlib import suppress
from typing import Self


class Wire:
    def __init__(self, port: int) -> None:
        self._target = port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]
        self.refusing = False
        self._ends: set[socket.socket] = set()
        self._silenced: set[socket.socket] = set()

    def __enter__(self) -> Self:
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()

    def silence(self) -> None:
        """What is open stays open, and carries nothing more. New connections work."""
        self._silenced = set(self._ends)

    def cut(self) -> None:
        """Until `refusing` is unset."""
        self.refusing = True
        for end in list(self._ends):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=self._carry, args=self._listener.accept()[:1], daemon=True).start()

    def _carry(self, client: socket.socket) -> None:
        with client, socket.socket() as server, selectors.DefaultSelector() as selector, suppress(OSError):
            self._ends.add(client)
            server.connect(("127.0.0.1", self._target))
            selector.register(client, selectors.EVENT_READ, server)
            selector.register(server, selectors.EVENT_READ, client)
            while not self.refusing:
                key, _ = selector.select()[0]
                source, other = (server, client) if key.data is client else (client, server)
                data = source.recv(1 << 16)
                if not data and (source is client or client not in self._silenced):
                    break
                if not data:
                    selector.unregister(server)
                elif client not in self._silenced:
                    other.sendall(data)
        self._ends.discard(client)
