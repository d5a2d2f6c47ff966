"""Generates load from the host. Every copy of an application gets the same requests, and every reply is checked."""

import http.client
import random
import threading
import time
from collections.abc import Callable, Iterator

import pymemcache.client.base
import pymysql
import redis

HOST = "127.0.0.1"
REQUESTS_A_SECOND = 1  # At a higher rate, the copies together saturate two emulated cores.
_TIMEOUT = 120
Fetch = Callable[[list[int]], int]  # Requests orders by number, and returns how many distinct ones came back.


def connect_redis(port: int) -> Fetch:
    client = redis.Redis(HOST, port, socket_timeout=_TIMEOUT, protocol=2)
    return lambda keys: len(set(client.mget(map(str, keys))) - {None})


def connect_memcached(port: int) -> Fetch:
    client = pymemcache.client.base.Client((HOST, port), timeout=_TIMEOUT, no_delay=True)
    return lambda keys: len(client.get_many(list(map(str, keys))))


def connect_mariadb(port: int) -> Fetch:
    connection = pymysql.connect(host=HOST, port=port, user="root", autocommit=True, read_timeout=_TIMEOUT)
    cursor = connection.cursor()
    return lambda keys: cursor.execute("SELECT document FROM shop.orders WHERE number IN %s", [keys])


def connect_http(port: int) -> Fetch:
    connection = http.client.HTTPConnection(HOST, port, timeout=_TIMEOUT)

    def fetch(keys: list[int]) -> int:
        connection.request("GET", f"/?{','.join(map(str, keys))}")
        return len(set(connection.getresponse().read().splitlines()) - {b"null"})

    return fetch


class LoadGenerator(threading.Thread):
    """Requests arrive at random, and their latency counts from when they were due, so a stall is not hidden."""

    def __init__(self, fetch: Fetch, batches: Iterator[list[int]], a_second: float = REQUESTS_A_SECOND) -> None:
        super().__init__(daemon=True)
        self._fetch, self._batches, self._a_second = fetch, batches, a_second
        self.latencies: list[tuple[float, float]] = []  # For each request, when it was due and how long it took.
        self.error: Exception | None = None
        self.stopping = threading.Event()

    def run(self) -> None:
        due = time.monotonic()
        try:
            for keys in self._batches:
                due += random.expovariate(self._a_second)
                if self.stopping.wait(max(0, due - time.monotonic())):
                    return
                if self._fetch(keys) != len(set(keys)):
                    raise LookupError("an order is missing from the reply")
                self.latencies.append((due, time.monotonic() - due))
        except Exception as error:  # noqa: BLE001 (the run fails with it)
            self.error = error
