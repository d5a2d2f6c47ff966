"""Tells when a cgroup, or one below it, has reached its memory limit."""

import os
import select
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


class MemoryEvents:
    """An open memory.events, for `select.poll`. The kernel signals it at most a hundred times a second."""

    CHANGED = select.POLLPRI

    def __init__(self, directory: Path) -> None:
        self._descriptor = -1
        self._descriptor = os.open(directory / "memory.events", os.O_RDONLY)
        self.acknowledge()

    def __del__(self, close: Callable[[int], None] = os.close) -> None:
        # Closing only with the last reference means that no thread can be left polling a reused descriptor.
        if self._descriptor >= 0:
            close(self._descriptor)

    def fileno(self) -> int:
        return self._descriptor

    def acknowledge(self) -> None:
        """It stays signalled until it is read, and for ever once its cgroup has gone."""
        with suppress(OSError):
            os.pread(self._descriptor, 4096, 0)
