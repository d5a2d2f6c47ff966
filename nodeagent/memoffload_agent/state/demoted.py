"""The cgroups that have pages in far memory because of us, so that a later agent can promote them again."""

import logging
from contextlib import suppress
from pathlib import Path

from memoffload_agent.kernel.cgroup import Cgroup
from memoffload_agent.kernel.files import KernelError
from memoffload_agent.state import files

log = logging.getLogger(__name__)
FILE = "far-memory.json"


class DemotedInodes(files.Versioned):
    inodes: dict[str, int]  # By the cgroup's path.


class DemotedCgroups:
    """A cgroup is added before its first page is demoted, so that a kill of the agent loses none."""

    def __init__(self, state_dir: Path, boot_id: str) -> None:
        self._file, self._boot_id = state_dir / FILE, boot_id
        self.inodes: dict[str, int] = {}  # Replaced and never changed, because other threads read it.
        try:
            self.inodes = files.load(self._file, DemotedInodes, boot_id).inodes
        except (files.MissingError, files.OtherBootError):
            pass
        except files.UnreadableError:
            log.warning("cannot read %s, so what released containers have in far memory stays there", self._file)

    def add(self, cgroup: Cgroup) -> None:
        if self.inodes.get(cgroup.path) == cgroup.inode:
            return
        inodes = self.inodes | {cgroup.path: cgroup.inode}
        try:
            self._save(inodes)
        except OSError as error:
            raise KernelError(f"cannot write {self._file} ({error.strerror}); free some space") from error
        self.inodes = inodes

    def remove(self, path: str) -> None:
        """If the file cannot be written, the next agent finds the cgroup listed with nothing left to promote."""
        inodes = {other: inode for other, inode in self.inodes.items() if other != path}
        with suppress(OSError):
            self._save(inodes)
        self.inodes = inodes

    def _save(self, inodes: dict[str, int]) -> None:
        files.save(self._file, DemotedInodes(boot_id=self._boot_id, inodes=inodes))
