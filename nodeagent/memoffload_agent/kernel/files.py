"""Raw reads and writes of pseudo-files."""

import ctypes
import fcntl
import os
from collections.abc import Callable
from pathlib import Path

PAGE = os.sysconf("SC_PAGE_SIZE")
_CHUNK = 1 << 16
_libc = ctypes.CDLL(None, use_errno=True)
_libc.write.argtypes = (ctypes.c_int, ctypes.c_char_p, ctypes.c_size_t)
_libc.write.restype = ctypes.c_ssize_t


class KernelError(Exception):
    """A file could not be read, written or understood. The message names it."""


class GoneError(KernelError):
    """The cgroup was removed."""


class OpenFile:
    """It is closed only when its last reference goes, so that no thread can be left holding a reused descriptor."""

    _descriptor = -1

    def __init__(self, path: str | Path, flags: int = os.O_RDONLY) -> None:
        self._descriptor = os.open(path, flags)

    def __del__(self, close: Callable[[int], None] = os.close) -> None:
        if self._descriptor >= 0:
            close(self._descriptor)

    def fileno(self) -> int:
        return self._descriptor


class Lock(OpenFile):
    """An exclusive flock, held until the last reference goes. Raises BlockingIOError if it is taken."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def read(path: str | Path, directory: int | None = None) -> str:
    descriptor = os.open(path, os.O_RDONLY, dir_fd=directory)
    try:
        chunks = []
        while chunk := os.read(descriptor, _CHUNK):
            chunks.append(chunk)
        return b"".join(chunks).decode(errors="replace")
    finally:
        os.close(descriptor)


def read_if_present(path: Path) -> str | None:
    try:
        return read(path)
    except OSError:
        return None


def write_once(path: str | Path, text: str, directory: int | None = None) -> None:
    """Exactly one write(2). Python would repeat it after a signal, and each repeat of a reclaim reclaims again."""
    data = text.encode()
    descriptor = os.open(path, os.O_WRONLY | os.O_TRUNC, dir_fd=directory)
    try:
        if _libc.write(descriptor, data, len(data)) < 0:
            code = ctypes.get_errno()
            raise OSError(code, os.strerror(code), str(path))
    finally:
        os.close(descriptor)


def write_error(path: Path) -> OSError | None:
    """Why the file cannot be opened for writing, if it cannot."""
    try:
        os.close(os.open(path, os.O_WRONLY))
    except OSError as error:
        return error
    return None
