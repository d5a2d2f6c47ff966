"""Brings a released container's pages back to DRAM. Unlike swapped ones, they would never return by themselves."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Literal

import pydantic

from memoffload.api import schema
from memoffload_agent.far import census as census_
from memoffload_agent.far import mover as mover_
from memoffload_agent.kernel import cgroup as cgroup_
from memoffload_agent.kernel import files, numa, process, tree

log = logging.getLogger(__name__)
FILE = "far-memory.json"
_REGIONS = 512
_REMAINDER = 1 << 20  # The kernel's count lags by less.


class Record(schema.Model):
    version: Literal[1] = 1
    boot_id: str
    inodes: dict[str, int]  # By the cgroup's path.


class Ledger:
    """The cgroups from which we have sunk pages. One is entered before its first move, so that a kill loses none."""

    def __init__(self, state_dir: Path, cgroups: tree.Tree, boot_id: str) -> None:
        self._file, self._tree, self._boot_id = state_dir / FILE, cgroups, boot_id
        self.inodes: dict[str, int] = {}
        try:
            record = Record.model_validate_json(self._file.read_bytes())
            self.inodes = record.inodes if record.boot_id == boot_id else {}
        except FileNotFoundError:
            pass
        except (OSError, pydantic.ValidationError):
            log.warning("cannot read %s, so what released containers have in far memory stays there", self._file)

    def enter(self, cgroup: cgroup_.Cgroup) -> None:
        if self.inodes.get(cgroup.path) != cgroup.inode:
            try:
                self._store(self.inodes | {cgroup.path: cgroup.inode})
            except OSError as error:
                raise files.KernelError(f"cannot write {self._file} ({error.strerror}); free some space") from error

    def bring_home(self, path: str, census: census_.Census, mover: mover_.Mover) -> bool:
        """The most popular first, as far as DRAM has room. Returns False if it is stuck, and then stays entered."""
        with suppress(files.GoneError):
            cgroup = self._tree.open(path)
            before, after = _fetch(cgroup, census, mover) if cgroup.inode == self.inodes[path] else (0, 0)
            if after > _REMAINDER:
                return after < before or mover.hurried()
        left = {other: inode for other, inode in self.inodes.items() if other != path}
        with suppress(OSError):
            self._store(left)
        self.inodes = left
        return True

    def _store(self, inodes: dict[str, int]) -> None:
        files.replace_whole(self._file, Record(boot_id=self._boot_id, inodes=inodes).model_dump_json(by_alias=True))
        self.inodes = inodes


def _fetch(cgroup: cgroup_.Cgroup, census: census_.Census, mover: mover_.Mover) -> tuple[int, int]:
    """Returns what it had in far memory before, and after."""
    topology = mover.topology
    near, far = numa.anon_split(cgroup, topology.far)
    if not far:
        return 0, 0
    census.take(cgroup.members(), near + far, 0, _REGIONS)
    ranked = sorted((each for each in census.regions if each.far), key=lambda each: -each.rank.hit_rate)
    left = max(0, far - mover.move(census, ranked, sink=False))
    for owner in () if mover.hurried() else census.processes.values():  # For the few pages that lie in no region.
        with suppress(process.ExitedError):
            if (node := mover.destination(min(topology.far), topology.near & owner.allowed_nodes(), left)) is not None:
                owner.move_all(topology.far, node)
    return far, numa.anon_split(cgroup, topology.far)[1]
