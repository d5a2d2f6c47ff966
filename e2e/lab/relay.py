"""Carries connections from a port on the host's loopback into a network namespace."""

import asyncio
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from e2e.lab.network import Namespace


@contextmanager
def relay(namespace: Namespace, port: int, address: str = "127.0.0.1") -> Iterator[int]:
    """Yields a host port that leads to that address and port, as seen from the namespace."""
    loop = asyncio.new_event_loop()
    stop = asyncio.Event()

    def serve() -> None:
        # A socket belongs to the namespace of the thread that made it: the listener outside, the rest inside.
        namespace.move_this_thread()
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(_accept_until(stop, listener, (address, port)))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield listener.getsockname()[1]
        finally:
            loop.call_soon_threadsafe(stop.set)
            thread.join()


async def _accept_until(stop: asyncio.Event, listener: socket.socket, target: tuple[str, int]) -> None:
    connections: set[asyncio.Task[None]] = set()

    def accept() -> None:
        with suppress(OSError):
            task = asyncio.create_task(_carry(listener.accept()[0], target))
            connections.add(task)
            task.add_done_callback(connections.discard)

    asyncio.get_running_loop().add_reader(listener, accept)
    await stop.wait()
    asyncio.get_running_loop().remove_reader(listener)


async def _carry(client: socket.socket, target: tuple[str, int]) -> None:
    with client, socket.socket() as server, suppress(OSError):
        for end in (client, server):
            end.setblocking(False)
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await asyncio.get_running_loop().sock_connect(server, target)
        await asyncio.gather(_copy(client, server), _copy(server, client))


async def _copy(source: socket.socket, target: socket.socket) -> None:
    loop = asyncio.get_running_loop()
    with suppress(OSError):
        while data := await loop.sock_recv(source, 1 << 16):
            await loop.sock_sendall(target, data)
    with suppress(OSError):
        target.shutdown(socket.SHUT_WR)
