"""Turns a policy's hostCgroups into the services to manage, and keeps off those that the node depends on."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

from memoffload_agent.assignments import Assignment, HostAssignment
from memoffload_agent.kernel import cgroup, files, tree

# The agent's pod cannot see the host's processes, so these are known by the names of their cgroups.
_VITAL = re.compile(
    r"(?:.*[-.])?(?:kubelet|kubelite|kubepods|k3s|k0s\w*|rke2|containerd|crio|conmon|docker|dockerd|podruntime|memoffload)"
    r"(?:[-.@].*)?|init(?:\.scope)?|runtime(?:\.slice)?"
)


def expand(cgroups: tree.Tree, entries: Sequence[HostAssignment]) -> list[Assignment]:
    """A slice stands for each service in it. Of two entries that cover a cgroup, the one that names it nearer wins."""
    found: dict[str, Assignment] = {}
    for entry in sorted(entries, key=lambda entry: entry.path.count("/")):
        named = f"{cgroups.top}/{entry.path}".lstrip("/")
        covering = next((each for each in found if named.startswith(f"{each}/")), None)
        if covering and not found[covering].excluded_reason:
            found[named] = entry.for_service(
                named, f"it is inside /{covering}, which is already covered; name only one"
            )
        elif not named.endswith(".slice") or _is_vital(named) or not (cgroups.mount / named).is_dir():
            found[named] = entry.for_service(named, _excluded_reason(cgroups, named))
        else:
            services = (path for path in _services(cgroups, named) if not _excluded_reason(cgroups, path))
            found |= {path: entry.for_service(path, None) for path in services}
    for entry in entries:
        if not any(each.host_path == entry.path for each in found.values()):
            named = f"{cgroups.top}/{entry.path}".lstrip("/")
            found[named] = entry.for_service(
                named, "it holds no service that may be offloaded; take it out of hostCgroups"
            )
    return list(found.values())


def _services(cgroups: tree.Tree, slice_: str) -> Iterator[str]:
    for name in sorted(cgroup.subdirectories(cgroups.mount / slice_)):
        if name.endswith(".slice"):
            yield from _services(cgroups, f"{slice_}/{name}")
        elif name.endswith((".service", ".scope")):
            yield f"{slice_}/{name}"


def _is_vital(path: str) -> bool:
    return any(map(_VITAL.fullmatch, PurePosixPath(path).parts))


def _excluded_reason(cgroups: tree.Tree, path: str) -> str | None:
    try:
        members = [] if _is_vital(path) else cgroups.open(path).members()
        holds_agent = any(each.holds_process(os.getpid()) for each in members)
    except files.GoneError:
        return None if not (cgroups.mount / path).exists() else "its cgroups changed while they were checked"
    except files.KernelError as error:
        return str(error)
    if holds_agent or _is_vital(path) or any(_is_vital(each.path) for each in members):
        return "it holds kubelet, the container runtime, pods, init or the agent; take it out of hostCgroups"
    return None
