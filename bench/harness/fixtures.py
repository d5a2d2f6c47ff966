"""The programs and files that the services start from. They are built once, on the host, into the lab's cache."""

import functools
import itertools
import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from bench.harness import orders
from e2e.lab import apt, binaries, cache, processes, programs
from e2e.lab.errors import failure_in_log

PACKAGES = ("mariadb-server-core", "memcached", "oomd")
PROGRAMS = Path(__file__).parent.parent / "programs"
SERVICES = PROGRAMS / "services"
MARIADB_OPTIONS = (
    "--no-defaults --user=root --skip-grant-tables --skip-name-resolve --innodb-log-file-size=16M "
    "--innodb-buffer-pool-size=160M --innodb-flush-method=O_DIRECT --innodb-buffer-pool-load-at-startup=0 "
    "--innodb-stats-persistent=0 --key-buffer-size=8M --aria-pagecache-buffer-size=8M"
)
# PostgreSQL refuses to run as root. In a user namespace it has another name, and can still read root's files.
_NOT_AS_ROOT = "unshare --user --map-user=65534 --map-group=65534"


@functools.cache
def names() -> dict[str, str]:
    """What a workload's commands may name in braces."""
    apt.require({"javac": "default-jdk-headless", "node": "nodejs"})
    sources = [Path(orders.__file__), Path(__file__), SERVICES / "Orders.java", SERVICES / "orders.go"]
    data = cache.entry("bench-data", [each.read_bytes() for each in sources], "making the benchmark's data", _build)
    return {
        "data": str(data),
        "java": str(_resolved("javac").with_name("java")),
        "node": str(_resolved("node")),
        "postgres_bin": f"{_NOT_AS_ROOT} {_postgres_bin()}",
    }


def _resolved(program: str) -> Path:
    return Path(shutil.which(program) or program).resolve()


def _postgres_bin() -> str:
    """The start of a command, to which a slash and the name of one of PostgreSQL's programs are added."""
    package = max(apt.search(r"postgresql-\d+"))
    tree = programs.unpacked([package, package.replace("-", "-client-")])
    (directory,) = tree.glob("usr/lib/postgresql/*/bin")
    return shlex.join(["env", f"LD_LIBRARY_PATH={programs.library_path(tree)}", str(directory)])


def _build(target: Path, log: Path) -> None:
    large = list(itertools.islice(orders.endless(), orders.LARGE_TABLE))
    small = [(each.number, each.document) for each in large[: orders.SMALL_TABLE]]
    (target / "orders.tsv").write_text("".join("\t".join(map(str, each)) + "\n" for each in large))
    (target / "redis").write_text(
        "".join(f"*3\r\n$3\r\nSET\r\n${len(str(key))}\r\n{key}\r\n${len(text)}\r\n{text}\r\n" for key, text in small)
    )
    (target / "memcached").write_text(
        "".join(f"set {key} 0 0 {len(text)} noreply\r\n{text}\r\n" for key, text in small) + "quit\r\n"
    )
    processes.run([_resolved("javac"), "-d", target, SERVICES / "Orders.java"], log)
    binaries.go_build(["orders.go"], SERVICES, target, log)
    _load_mariadb(target, small, log)
    _load_postgres(target, log)


def _load_mariadb(target: Path, documents: Sequence[tuple[int, str]], log: Path) -> None:
    launchers, data = target.parent / "launchers", target / "mariadb"
    for each in (launchers, data):
        each.mkdir()
    programs.write_launchers(programs.unpacked(PACKAGES), launchers)
    statements = [
        "CREATE DATABASE shop;",
        "CREATE TABLE shop.orders (number INT PRIMARY KEY, document VARCHAR(4000)) ENGINE=InnoDB CHARSET=latin1;",
        "BEGIN;",
        *(f"INSERT INTO shop.orders VALUES ({key}, '{text}');" for key, text in documents),
        "COMMIT;",
    ]
    _feed(f"{shlex.quote(str(launchers))}/mariadbd {MARIADB_OPTIONS} --datadir={data} --bootstrap", statements, log)


def _load_postgres(target: Path, log: Path) -> None:
    start, data = f"{_NOT_AS_ROOT * (os.geteuid() == 0)} {_postgres_bin()}", target / "postgres"
    _feed(f"{start}/initdb --no-sync --no-locale --auth=trust --username=shop {data}", [], log)
    with (data / "pg_hba.conf").open("a") as file:
        file.write("host all all samenet trust\n")  # The client's connections come from QEMU's own network.
    statements = [
        "CREATE TABLE orders (number int PRIMARY KEY, status text, email text, document text)",
        f"COPY orders FROM '{target}/orders.tsv'",
        "VACUUM FREEZE ANALYZE",
        "CREATE EXTENSION pg_prewarm",
    ]
    options = "-c exit_on_error=on -c fsync=off -c wal_level=minimal -c max_wal_senders=0 -c max_wal_size=32MB"
    _feed(f"{start}/postgres --single -D {data} {options} -c min_wal_size=32MB postgres", statements, log)


def _feed(command: str, lines: Sequence[str], log: Path) -> None:
    text = "".join(f"{line}\n" for line in lines)
    with log.open("ab") as output:
        if subprocess.run(shlex.split(command), input=text.encode(), stdout=output, stderr=output).returncode:
            raise failure_in_log("A database could not load the orders.", log)
