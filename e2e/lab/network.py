"""The cluster's network: a namespace with no way out, and a tap device that leads to the node."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from e2e.lab import processes

TAP = "node0"
CONTROL_PLANE_ADDRESS = "10.200.0.1"
NODE_ADDRESS = "10.200.0.2"
POD_RANGE = "10.244.0.0/24"
SERVICE_RANGE = "10.96.0.0/16"
# There is no kube-proxy. Pods reach the API server because it really listens on its service's address and port.
API_ADDRESS = "10.96.0.1"
API_PORT = 443

_CLONE_NEWNET = 0x40000000
_SET_UP = f"""
ip link set lo up
ip tuntap add {TAP} mode tap
ip address add {CONTROL_PLANE_ADDRESS}/24 dev {TAP}
ip address add {API_ADDRESS}/32 dev {TAP}
ip link set {TAP} up
ip route add {POD_RANGE} via {NODE_ADDRESS}
echo ready
exec sleep infinity
"""


@dataclass(frozen=True)
class Namespace:
    path: str

    @property
    def prefix(self) -> tuple[str, ...]:
        """Put before a command to run it in the namespace."""
        return ("nsenter", f"--net={self.path}")

    def move_this_thread(self) -> None:
        with Path(self.path).open("rb") as namespace:
            if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), _CLONE_NEWNET):
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), self.path)


@contextmanager
def namespace(logs: Path) -> Iterator[Namespace]:
    """It has no name and no mount, so it ends with the last process in it."""
    log = logs / "network.log"
    with processes.Process(["unshare", "--net", "sh", "-ec", _SET_UP], log) as holder:
        processes.wait_until(
            lambda: "ready" in log.read_text().split(), "the network namespace", timeout=30, log=log, alive=[holder]
        )
        yield Namespace(f"/proc/{holder.pid}/ns/net")
