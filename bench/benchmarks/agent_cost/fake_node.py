"""A fake node of settled containers. Its kernel files are copies from a guest, so the agent needs no emulation."""

import os
import threading
import time
import uuid
from collections import deque
from pathlib import Path
from typing import NamedTuple

from e2e.lab.guest import Guest
from e2e.support import evidence, guest_run

_HOST_FILES = (
    "/proc/swaps",
    "/proc/meminfo",
    "/proc/vmstat",
    "/proc/sys/kernel/random/boot_id",
    "/sys/module/zswap/parameters/enabled",
    "/sys/module/zswap/parameters/compressor",
    "/sys/kernel/mm/lru_gen/enabled",
)
_CGROUP_FILES = (*evidence.FILES, "cgroup.controllers", "cgroup.procs", "memory.max")
_ROOT = "sys/fs/cgroup"


class FakeContainer(NamedTuple):
    pod_uid: str
    id: str


def capture() -> tuple[dict[str, str], dict[str, str]]:
    """Returns a guest's host-wide files by path, and one container's cgroup files by name."""
    with Guest() as guest, guest_run.Sandbox(guest) as sandbox:
        sandbox.spawn_pages(app="--mib 128 --hot 100")
        found = guest.read_many(f"{sandbox.root}/app/{name}" for name in _CGROUP_FILES)
        return guest.read_many(_HOST_FILES), {Path(path).name: text for path, text in found.items()}


class FakeNode:
    """Each container has a pod and a sandbox cgroup of its own. All of its pages are used between any two agings."""

    def __init__(self, directory: Path, count: int) -> None:
        self.directory = directory
        self.containers = [FakeContainer(str(uuid.uuid4()), os.urandom(32).hex()) for _ in range(count)]
        host, self._files = capture()
        self._pages = evidence.Evidence(self._files, 0).stat("anon") // evidence.PAGE
        self._cgroups: list[str] = []
        self._originals: dict[Path, list[str]] = {}
        for path, text in host.items():
            (directory / path[1:]).parent.mkdir(parents=True, exist_ok=True)
            (directory / path[1:]).write_text(text)
        for path in ("", "kubepods.slice"):
            self._add(path, "max")
        for each in self.containers:
            pod = f"kubepods.slice/kubepods-pod{each.pod_uid.replace('-', '_')}.slice"
            self._add(pod, "max")
            for id_ in (each.id, os.urandom(32).hex()):
                self._add(f"{pod}/cri-containerd-{id_}.scope", "0")
        (directory / "agings").mkdir()
        for name in ("lru_gen", *(f"agings/{memcg}" for memcg in range(len(self._cgroups)))):
            (directory / name).touch()
        self._births = [deque([time.time()] * 4, maxlen=4) for _ in self._cgroups]
        self._youngest = [3] * len(self._cgroups)
        os.mkfifo(directory / "ages")
        threading.Thread(target=self._serve_ages, daemon=True).start()

    def changed_cgroups(self) -> int:
        """How many have a setting that is not the one that they began with."""
        return sum(_settings(cgroup) != original for cgroup, original in self._originals.items())

    def _add(self, path: str, swap_limit: str) -> None:
        cgroup = self.directory / _ROOT / path
        cgroup.mkdir(parents=True)
        for name, text in (self._files | {"memory.swap.max": swap_limit, "memory.reclaim": ""}).items():
            (cgroup / name).write_text(text)
        self._cgroups.append(path)
        self._originals[cgroup] = _settings(cgroup)

    def _serve_ages(self) -> None:
        while True:
            with (self.directory / "ages").open("w") as pipe:
                os.mkfifo(self.directory / "next")  # Each read gets a new pipe, so that it sees an end of file.
                (self.directory / "next").replace(self.directory / "ages")
                pipe.write("".join(self._block(memcg) for memcg in range(len(self._cgroups))))

    def _block(self, memcg: int) -> str:
        command, births = self.directory / f"agings/{memcg}", self._births[memcg]
        if (written := command.stat()).st_size and written.st_mtime != births[-1]:
            births.append(written.st_mtime)
            self._youngest[memcg] += 1
        rows = (
            f" {self._youngest[memcg] - 3 + index:10} {int((time.time() - birth) * 1000):10} {pages:10}  {0:10} \n"
            for index, (birth, pages) in enumerate(zip(births, (0, 0, self._pages, 0), strict=True))
        )
        return f"memcg {memcg:5} /{self._cgroups[memcg]}\n node     0\n{''.join(rows)}"


def _settings(cgroup: Path) -> list[str]:
    return [(cgroup / name).read_text().strip() for name in ("memory.low", *evidence.KNOBS)]
