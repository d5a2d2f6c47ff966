"""One cgroup, held by its open directory so that a recycled path can never redirect a read or a write."""

import errno
import fcntl
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self, TypeVar

from memoffload_agent.kernel import files, parsers

SWAP_MAX = "memory.swap.max"
ZSWAP_MAX = "memory.zswap.max"
ZSWAP_WRITEBACK = "memory.zswap.writeback"
LOW = "memory.low"
RECLAIM = "memory.reclaim"
_MAX_MEMBERS = 128
_JOURNAL_ATTRIBUTE = "user.memoffload.journal"
T = TypeVar("T")


class Cgroup(files.OpenFile):
    def __init__(self, mount: Path, path: str) -> None:
        """`path` is below the mount, with no leading slash."""
        self.mount, self.path = mount, path
        try:
            super().__init__(f"{mount}/{path}", os.O_RDONLY | os.O_DIRECTORY)
        except OSError as error:
            gone = error.errno in (errno.ENOENT, errno.ENODEV)
            raise (files.GoneError if gone else files.KernelError)(f"{mount / path}: {error.strerror}") from error
        self.inode = os.fstat(self._descriptor).st_ino

    @property
    def exists(self) -> bool:
        return self.has("cgroup.procs")

    def claim(self) -> Self:
        """Locks it. Two agents would each journal the other's swap limit as the value to restore."""
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise files.KernelError(f"another memoffload manages /{self.path}; stop one of the two") from None
        return self

    def release(self) -> None:
        fcntl.flock(self._descriptor, fcntl.LOCK_UN)

    def read(self, name: str, parse: Callable[[str], T]) -> T:
        try:
            return parse(files.read(name, self._descriptor))
        except OSError as error:
            raise self._explain("read", name, error) from error
        except ValueError as error:
            raise files.KernelError(f"cannot understand {self.mount / self.path / name}: {error}") from error

    def write(self, name: str, value: str) -> None:
        try:
            files.write_once(name, value, self._descriptor)
        except OSError as error:
            # EAGAIN and EINTR mean that a reclaim got part of the way, and the caller measures how far.
            if name != RECLAIM or error.errno not in (errno.EAGAIN, errno.EINTR):
                raise self._explain("write", name, error) from error

    def has(self, name: str) -> bool:
        return os.access(name, os.F_OK, dir_fd=self._descriptor)

    def knob(self, name: str) -> str | None:
        """None if this kernel has no such knob."""
        try:
            return files.read(name, self._descriptor).strip()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise self._explain("read", name, error) from error

    def journal_copy(self) -> bytes:
        """What `set_journal_copy` stored, or nothing."""
        with suppress(OSError):
            return os.getxattr(self._descriptor, _JOURNAL_ATTRIBUTE)
        return b""

    def set_journal_copy(self, text: str | None) -> None:
        """Stores the text in an extended attribute, which lasts as long as the cgroup. A failure is ignored."""
        with suppress(OSError):
            if text is None:
                os.removexattr(self._descriptor, _JOURNAL_ATTRIBUTE)
            else:
                os.setxattr(self._descriptor, _JOURNAL_ATTRIBUTE, text.encode())

    def holds_process(self, pid: int) -> bool:
        return str(pid) in self.read("cgroup.procs", str.split)

    def swap_used(self) -> int:
        return self.read("memory.swap.current", int) if self.has(SWAP_MAX) else 0

    def reclaim(self, size: int, swappiness: str | None) -> None:
        self.write(RECLAIM, str(size) if swappiness is None else f"{size} swappiness={swappiness}")

    def members(self) -> list["Cgroup"]:
        """This cgroup and its descendants that have memory settings. crun puts the processes one level down."""
        found = [self]
        for member in found:
            for name in member._children():
                with suppress(files.GoneError):
                    child = Cgroup(self.mount, f"{member.path}/{name}")
                    if child.has(RECLAIM):
                        found.append(child)
                if len(found) > _MAX_MEMBERS:
                    raise files.KernelError(f"{self.mount / self.path} holds more than {_MAX_MEMBERS} cgroups")
        return found

    def _children(self) -> list[str]:
        if os.fstat(self._descriptor).st_nlink == 2:  # A directory with two links has no subdirectory.
            return []
        return subdirectories(self._descriptor)

    def _explain(self, verb: str, name: str, error: OSError) -> files.KernelError:
        if not self.exists:
            return files.GoneError(f"{self.mount / self.path} was removed")
        message = f"cannot {verb} {self.mount / self.path / name}: {error.strerror}"
        if name.endswith(".pressure"):
            message += "; nothing is offloaded without PSI, so boot with psi=1 and keep cgroup.pressure at 1"
        elif error.errno == errno.ENOENT:
            message += "; add +memory to its parent's cgroup.subtree_control"
        return files.KernelError(message)


def subdirectories(directory: int | Path) -> list[str]:
    try:
        with os.scandir(directory) as entries:
            return [entry.name for entry in entries if entry.is_dir(follow_symlinks=False)]
    except OSError:
        return []


def by_inode(mount: Path, inode: str) -> Cgroup | None:
    for directory, _, _ in os.walk(mount):
        with suppress(files.KernelError):
            if str((found := Cgroup(mount, "/".join(Path(directory).relative_to(mount).parts))).inode) == inode:
                return found
    return None


def swap_room(cgroup: Cgroup) -> int | None:
    """What the cgroup's own swap limit still allows, or None if it has no limit."""
    limit = parsers.limit(cgroup.knob(SWAP_MAX) or "max")
    return None if limit is None else max(0, limit - cgroup.swap_used())
