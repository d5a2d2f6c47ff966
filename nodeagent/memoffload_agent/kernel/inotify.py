"""Tells when a file is written to, by whichever process and through whichever mount."""

import ctypes
import os
import select
import struct
from pathlib import Path

_MODIFIED = 0x2  # IN_MODIFY.
_EVENT = struct.Struct("iIII")  # The watch, the mask, a cookie, and the length of a name, which a file's events lack.
_OVERFLOW = -1  # The watch of the event that says that others were lost.
_libc = ctypes.CDLL(None, use_errno=True)


class Inotify:
    def __init__(self) -> None:
        self._descriptor: int = _libc.inotify_init1(os.O_CLOEXEC | os.O_NONBLOCK)
        self._poll = select.poll()
        if self._descriptor >= 0:
            self._poll.register(self._descriptor, select.POLLIN)

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)

    def add(self, file: Path) -> int | None:
        """Returns the watch, or None if the kernel refuses one, as it does at the limits in /proc/sys/fs/inotify."""
        watch: int = _libc.inotify_add_watch(self._descriptor, bytes(file), _MODIFIED)
        return watch if watch >= 0 else None

    def remove(self, watch: int) -> None:
        _libc.inotify_rm_watch(self._descriptor, watch)

    def wait(self, seconds: float) -> set[int] | None:
        """Returns the watches of the files that were written to, or None if any of them may have been."""
        if not self._poll.poll(1000 * seconds):
            return set()
        watches = {event[0] for event in _EVENT.iter_unpack(os.read(self._descriptor, 4096 * _EVENT.size))}
        return None if _OVERFLOW in watches else watches
