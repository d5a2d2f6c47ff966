"""Debian's Prometheus, on the host's loopback or in the cluster's namespace."""

import subprocess
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import yaml

from e2e.lab import apt, cache, network, processes
from e2e.lab.errors import LabError
from e2e.lab.ports import free_ports
from e2e.lab.relay import relay

BLOCK_SECONDS = 18 * 3600
_PORT_IN_NAMESPACE = 9090
URL_FOR_PODS = f"http://{network.CONTROL_PLANE_ADDRESS}:{_PORT_IN_NAMESPACE}"


def programs() -> Path:
    def build(tree: Path, log: Path) -> None:
        apt.unpack(apt.search("prometheus|promtool"), tree, log)  # Debian 13 has promtool in a package of its own.

    return cache.entry("prometheus", [apt.host_release()], "unpacking Prometheus", build) / "usr/bin"


def promtool(*arguments: str | Path, stdin: str = "") -> str:
    done = subprocess.run([programs() / "promtool", *arguments], input=stdin, capture_output=True, text=True)
    if done.returncode:
        raise LabError(f"promtool failed:\n{done.stdout}{done.stderr}", "see what it printed")
    return done.stdout + done.stderr


def scraping(*targets: str, seconds: int = 1) -> dict[str, Any]:
    job = {"job_name": "lab", "static_configs": [{"targets": list(targets)}]}
    return {"global": {"scrape_interval": f"{seconds}s"}, "scrape_configs": [job]}


def backfill(directory: Path, blocks: Iterable[Iterable[str]]) -> None:
    """Each item is OpenMetrics lines. promtool reads its input again for every block that it spans."""
    text, log = directory / "backfill.txt", directory / "promtool.log"
    for lines in blocks:
        with text.open("w") as file:
            file.writelines(lines)
            file.write("# EOF\n")
        command = ["tsdb", "create-blocks-from", f"--max-block-duration={BLOCK_SECONDS}s", "openmetrics"]
        processes.run([programs() / "promtool", *command, text, directory / "data"], log)
    text.unlink()


@contextmanager
def running(
    directory: Path,
    config: Mapping[str, Any] | None = None,
    flags: Sequence[str] = (),
    namespace: network.Namespace | None = None,
) -> Iterator[str]:
    """Yields its HOST:PORT on the host's loopback. Its data is in the directory."""
    port = _PORT_IN_NAMESPACE if namespace else free_ports(1)[0]
    (directory / "prometheus.yaml").write_text(yaml.safe_dump(dict(config or {})))
    command = [
        *(namespace.prefix if namespace else ()),
        str(programs() / "prometheus"),
        f"--config.file={directory / 'prometheus.yaml'}",
        f"--storage.tsdb.path={directory / 'data'}",
        f"--web.listen-address={'0.0.0.0' if namespace else '127.0.0.1'}:{port}",
        "--storage.tsdb.retention.time=100y",
        "--storage.tsdb.max-block-duration=2h",  # No compaction beside a measurement.
        *flags,
    ]
    log = cache.log_directory("prometheus") / "prometheus.log"
    with ExitStack() as stack:
        server = stack.enter_context(processes.Process(command, log))
        processes.wait_until(
            lambda: "ready to receive web requests" in log.read_text(),
            "Prometheus",
            timeout=300,
            log=log,
            alive=[server],
        )
        yield f"127.0.0.1:{stack.enter_context(relay(namespace, port)) if namespace else port}"
