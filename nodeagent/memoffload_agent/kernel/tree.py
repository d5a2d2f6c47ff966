"""Finds cgroups: by a path that the user gave, or by a pod's UID and a container's id."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from memoffload_agent.kernel import cgroup, files

# cgroupfs: podUID. systemd: kubepods-burstable-podUID.slice, with underscores for dashes and a prefix on kind.
_POD = re.compile(r".*-pod([0-9A-Za-z_]+)\.slice|pod([0-9A-Za-z-]+)")
# crio-conmon-ID carries the same id and must not match: it is the monitor, not the workload.
_CONTAINER = re.compile(r"(?:cri-containerd-|crio-|docker-)?([0-9a-f]{64})(?:\.scope)?")
_PODS_ROOT = re.compile(r"((?:[^/]+/)*?(?:[^/]+-)?kubepods(?:\.slice)?)/")
_DEEPEST_POD = 6


class ContainerRef(NamedTuple):
    pod_uid: str
    container_id: str


def is_cgroup2(directory: Path) -> bool:
    return os.access(directory / "cgroup.controllers", os.F_OK)


def pods_root(path: str) -> str | None:
    """The ancestor on which kubelet sets the node's allocatable memory."""
    found = _PODS_ROOT.match(path)
    return found[1] if found else None


def is_pod(path: str) -> bool:
    return pods_root(path) is not None and _POD.fullmatch(path.rpartition("/")[2]) is not None


def container_id(path: str) -> str | None:
    """The runtime's id, if the path is that of a pod's container."""
    pod, _, name = path.rpartition("/")
    return found[1] if is_pod(pod) and (found := _CONTAINER.fullmatch(name)) else None


class Tree:
    def __init__(self, root: Path) -> None:
        self.root = self.mount = root.resolve()
        while self.mount != self.mount.parent and is_cgroup2(self.mount.parent):
            self.mount = self.mount.parent
        self.top = "/".join(self.root.relative_to(self.mount).parts)  # The path of the root below the mount.

    @property
    def is_whole(self) -> bool:
        """False where the mount shows only part of the host's tree, as on kind. The true root has no cgroup.type."""
        return not (self.mount / "cgroup.type").exists()

    def open(self, path: str) -> cgroup.Cgroup:
        return cgroup.Cgroup(self.mount, path)

    def below_root(self, given: str) -> str:
        """Accepts `a/b`, `/a/b` as /proc/PID/cgroup prints it, and the full path."""
        full = Path(given) if Path(given).is_relative_to(self.root) else self.root / given.lstrip("/")
        try:
            full = full.resolve()
        except ValueError as error:
            raise files.KernelError(f"{given!r} is not a path: {error}") from error
        if full == self.root or not full.is_relative_to(self.root):
            raise files.KernelError(f"{given!r} is not below {self.root}; name the cgroup of one workload")
        if not is_cgroup2(full):
            raise files.KernelError(f"there is no cgroup {full}; /proc/PID/cgroup shows the path of a process's own")
        return str(full.relative_to(self.mount))

    def containers(self) -> dict[ContainerRef, str]:
        """Looks only directly inside pods, and never inside a container, which could name its children anything."""
        found = {}
        pending = [(self.root, 0)]
        while pending:
            directory, depth = pending.pop()
            for name in cgroup.subdirectories(directory):
                if "kubepods" in directory.name + directory.parent.name and (pod := _POD.fullmatch(name)):
                    uid = (pod[1] or pod[2]).replace("_", "-")
                    for child in cgroup.subdirectories(directory / name):
                        if container := _CONTAINER.fullmatch(child):
                            path = (directory / name / child).relative_to(self.mount)
                            found[ContainerRef(uid, container[1])] = str(path)
                elif depth < _DEEPEST_POD and not _CONTAINER.fullmatch(name):
                    pending.append((directory / name, depth + 1))
        return found
