"""The workloads. In a command, {port} and {scratch} are the copy's own, and {data} and {java} are shared."""

from collections.abc import Callable
from dataclasses import dataclass

from bench.harness import clients, fixtures, orders
from e2e.support.evidence import MIB
from e2e.support.guest_run import PAGES

_MIB = 128
_MOSTLY_COLD = orders.OrderPopularity(live=0.35)


@dataclass(frozen=True)
class RequestLoad:
    connect: Callable[[int], clients.Fetch]
    popularity: orders.OrderPopularity
    batch: int


@dataclass(frozen=True)
class Workload:
    name: str
    command: str
    cold: int  # The bytes that the workload never reads again, by its design.
    real: bool = False
    ready: str = "ready"  # The text that the workload prints once it has started.
    before: str = ""  # This command and the next run outside the workload's cgroup, before and after its start.
    after: str = ""
    service: RequestLoad | None = None
    hot_cache: int = 0  # The bytes of file cache in use through read(), which no page table shows.
    warm: tuple[tuple[int, int], ...] = ()  # Pairs of a size in bytes and the seconds between its uses.
    shifts: bool = False


def _pages(name: str, hot: int, *warm: tuple[int, int], options: str = "", shifts: bool = False) -> Workload:
    bands = " ".join(f"--warm {percent} {seconds}" for percent, seconds in warm)
    return Workload(
        name,
        f"python -S {PAGES} --mib {_MIB} --pass-seconds 4 --hot {hot} {bands} {options}",
        cold=_MIB * MIB * (100 - hot - sum(percent for percent, _ in warm)) // 100,
        warm=tuple((_MIB * MIB * percent // 100, seconds) for percent, seconds in warm),
        shifts=shifts,
    )


ALL = (
    _pages("steady", 25, (15, 30)),
    _pages("mostly-hot", 62, (30, 30)),
    Workload(
        "periodic",
        f"python -S {PAGES} --mib {_MIB} --pass-seconds 4 --hot 30 --periodic 30 --period-seconds 200",
        cold=_MIB * MIB * 40 // 100,
    ),
    _pages("shifting", 25, shifts=True),
    _pages("incompressible", 25, (15, 30), options="--random 100"),
    _pages("huge-pages", 25, (15, 30), options="--huge"),
    Workload(
        "redis",
        "redis-server --port {port} --protected-mode no --save '' --dir /tmp",
        _MOSTLY_COLD.cold_bytes,
        real=True,
        ready="Ready to accept",
        after="redis-cli -p {port} --pipe <{data}/redis",
        service=RequestLoad(clients.connect_redis, _MOSTLY_COLD, 250),
    ),
    Workload(
        "memcached",
        "memcached -u root -p {port} -m 192 -t 1",
        cold=0,
        real=True,
        ready="",
        after="until exec 3<>/dev/tcp/127.0.0.1/{port}; do sleep 1; done; cat {data}/memcached >&3; cat <&3",
        service=RequestLoad(clients.connect_memcached, orders.OrderPopularity(live=1), 250),
    ),
    Workload(
        "mariadb",
        f"mariadbd {fixtures.MARIADB_OPTIONS} --datadir={{scratch}} --port={{port}} --socket={{scratch}}/socket "
        "--init-file={scratch}/warm.sql",
        _MOSTLY_COLD.cold_bytes,
        real=True,
        ready="ready for connections",
        before="cp -r {data}/mariadb {scratch} && echo 'DO (SELECT SUM(LENGTH(document)) FROM shop.orders);' "
        ">{scratch}/warm.sql",
        service=RequestLoad(clients.connect_mariadb, _MOSTLY_COLD, 60),
    ),
    Workload(
        "jvm",
        # The heap has a fixed size, so that all copies have the same footprint.
        "{java} -Xms256m -Xmx256m -Xmn24m -XX:+UseG1GC -XX:TieredStopAtLevel=1 -XX:-UsePerfData "
        "-Dsun.net.httpserver.nodelay=true -Dsun.net.httpserver.idleInterval=3600 "
        "-cp {data} Orders {port} {data}/orders.jsonl",
        _MOSTLY_COLD.cold_bytes,
        real=True,
        service=RequestLoad(clients.connect_http, _MOSTLY_COLD, 120),
    ),
    Workload(
        "files",
        f"python -S {fixtures.PROGRAMS}/files.py {{scratch}} --mib {_MIB} --hot-mib 32",
        cold=(_MIB - 32) * MIB,
        real=True,
        hot_cache=32 * MIB,
    ),
)
# This workload has five known intervals between uses, and serves only to measure the histograms' error.
GRADED = _pages("graded", 20, (10, 90), (10, 180), (10, 360), (10, 720))
BY_NAME = {each.name: each for each in (*ALL, GRADED)}
