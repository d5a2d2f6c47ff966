"""Tells when a cgroup has reached its memory limit."""

import os
import select
from contextlib import suppress
from pathlib import Path

from memoffload_agent.kernel import files


class MemoryEvents(files.OpenFile):
    """An open memory.events, for `select.poll`. The kernel signals it at most a hundred times a second."""

    CHANGED = select.POLLPRI

    def __init__(self, directory: Path, *, with_descendants: bool) -> None:
        super().__init__(directory / ("memory.events" if with_descendants else "memory.events.local"))
        self.acknowledge()

    def acknowledge(self) -> None:
        """It stays signalled until it is read, and for ever once its cgroup has gone."""
        with suppress(OSError):
            os.pread(self._descriptor, 4096, 0)
