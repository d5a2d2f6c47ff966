"""The level of the disk write budget, stored so that restarting the agent does not refill it."""

import logging
from pathlib import Path

from memoffload_agent.state import files

log = logging.getLogger(__name__)


class WriteBudget(files.Versioned):
    time: float  # When the budget had this level, on the monotonic clock.
    level: float  # Bytes that may still be written. Negative when the budget is overdrawn.
    swapped_out: int  # Bytes that the node had written to swap by then.


class WriteBudgetStore:
    def __init__(self, state_dir: Path, boot_id: str) -> None:
        self._file, self._boot_id = state_dir / "write-budget.json", boot_id

    def load(self) -> WriteBudget | None:
        try:
            return files.load(self._file, WriteBudget, self._boot_id)
        except (files.MissingError, files.OtherBootError):
            return None
        except files.UnreadableError:
            log.warning("cannot read %s, so the write budget starts full", self._file)
            return None

    def save(self, time: float, level: float, swapped_out: int) -> None:
        try:
            files.save(self._file, WriteBudget(boot_id=self._boot_id, time=time, level=level, swapped_out=swapped_out))
        except OSError as error:
            log.debug("cannot write %s: %s", self._file, error.strerror)  # The journal reports a full disk.
