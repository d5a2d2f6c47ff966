"""Stores the controller's checkpoint for each cgroup, so that the next agent starts where this one stopped.

Losing a checkpoint only costs time, so no failure here stops anything.
"""

import logging
from pathlib import Path

from pydantic import Field

from memoffload.stored_checkpoint import StoredCheckpoint
from memoffload_agent.kernel.cgroup import Cgroup
from memoffload_agent.state import files

log = logging.getLogger(__name__)


class CheckpointEntry(files.Versioned):
    path: str
    inode: int
    checkpoint: StoredCheckpoint = Field(alias="learnt")


class CheckpointStore:
    def __init__(self, state_dir: Path, mount: Path, boot_id: str) -> None:
        self._directory, self._mount, self._boot_id = state_dir / "learnt", mount, boot_id
        self._paths: dict[int, str] = {}
        self._failing = False
        for file in self._directory.glob("*.json"):
            if entry := self._read(file):
                self._paths[entry.inode] = entry.path

    def load(self, cgroup: Cgroup) -> StoredCheckpoint | None:
        entry = self._read(self._file(cgroup.inode)) if self._paths.get(cgroup.inode) == cgroup.path else None
        return entry.checkpoint if entry else None

    def save(self, cgroup: Cgroup, checkpoint: StoredCheckpoint) -> None:
        entry = CheckpointEntry(boot_id=self._boot_id, path=cgroup.path, inode=cgroup.inode, checkpoint=checkpoint)
        draft = self._directory / "draft"
        try:
            self._directory.mkdir(exist_ok=True, mode=0o700)
            files.save(self._file(cgroup.inode), entry, draft=draft)
        except OSError as error:
            if not self._failing:
                log.warning(
                    "cannot write to %s (%s), so a new agent would learn afresh", self._directory, error.strerror
                )
            self._failing = True
        else:
            self._paths[cgroup.inode], self._failing = cgroup.path, False

    def forget_gone(self) -> None:
        for inode, path in list(self._paths.items()):
            try:
                exists = (self._mount / path).stat().st_ino == inode
            except OSError:
                exists = False
            if not exists:
                del self._paths[inode]
                self._remove(self._file(inode))

    def _file(self, inode: int) -> Path:
        return self._directory / f"{inode}.json"

    def _read(self, file: Path) -> CheckpointEntry | None:
        try:
            return files.load(file, CheckpointEntry, self._boot_id)
        except (files.MissingError, files.UnreadableError):
            log.warning("cannot read %s, so that container starts without a checkpoint", file)
        except files.OtherBootError:
            pass
        self._remove(file)
        return None

    def _remove(self, file: Path) -> None:
        try:
            file.unlink(missing_ok=True)
        except OSError as error:
            log.warning("cannot remove %s: %s", file, error.strerror)
