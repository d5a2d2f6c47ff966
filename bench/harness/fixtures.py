"""The files that the real applications start from. They are built once, on the host, into the lab's cache."""

import shutil
import subprocess
from pathlib import Path

from bench.harness import orders
from e2e.lab import apt, cache, processes, programs
from e2e.lab.errors import failure_in_log

PACKAGES = ("mariadb-server-core", "memcached", "oomd")
PROGRAMS = Path(__file__).parent.parent / "programs"
MARIADB_OPTIONS = (
    "--no-defaults --user=root --skip-grant-tables --skip-name-resolve --innodb-log-file-size=16M "
    "--innodb-buffer-pool-size=160M --innodb-flush-method=O_DIRECT --innodb-buffer-pool-load-at-startup=0 "
    "--innodb-stats-persistent=0 --key-buffer-size=8M --aria-pagecache-buffer-size=8M"
)


def java(program: str = "java") -> Path:
    apt.require({"javac": "default-jdk-headless"})
    return Path(shutil.which("javac") or "javac").resolve().with_name(program)


def directory() -> Path:
    """Holds the orders as JSON lines, as Redis and Memcached commands and as a MariaDB database, and Orders.class."""
    sources = [Path(orders.__file__), Path(__file__), PROGRAMS / "Orders.java"]
    return cache.entry("bench-data", [each.read_bytes() for each in sources], "making the benchmark's data", _build)


def _build(target: Path, log: Path) -> None:
    documents = list(enumerate(orders.documents()))
    (target / "orders.jsonl").write_text("".join(f"{text}\n" for _, text in documents))
    (target / "redis").write_text(
        "".join(
            f"*3\r\n$3\r\nSET\r\n${len(str(key))}\r\n{key}\r\n${len(text)}\r\n{text}\r\n" for key, text in documents
        )
    )
    (target / "memcached").write_text(
        "".join(f"set {key} 0 0 {len(text)} noreply\r\n{text}\r\n" for key, text in documents) + "quit\r\n"
    )
    processes.run([java("javac"), "-d", target, PROGRAMS / "Orders.java"], log)

    launchers, data = target.parent / "launchers", target / "mariadb"
    for each in (launchers, data):
        each.mkdir()
    programs.write_launchers(programs.unpacked(PACKAGES), launchers)
    statements = [
        "CREATE DATABASE shop;",
        "CREATE TABLE shop.orders (number INT PRIMARY KEY, document VARCHAR(4000)) ENGINE=InnoDB CHARSET=latin1;",
        "BEGIN;",
        *(f"INSERT INTO shop.orders VALUES ({key}, '{text}');" for key, text in documents),
        "COMMIT;\n",
    ]
    command = [str(launchers / "mariadbd"), *MARIADB_OPTIONS.split(), f"--datadir={data}", "--bootstrap"]
    with log.open("ab") as output:
        if subprocess.run(command, input="\n".join(statements).encode(), stdout=output, stderr=output).returncode:
            raise failure_in_log("MariaDB could not load the orders.", log)
