"""What set-up has changed on this host. It is written before each change, so that the change can always be reverted."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pydantic

from memoffload_agent.state import files


class HostChanges(files.Versioned):
    originals: dict[str, str] = pydantic.Field(default_factory=dict)  # By the setting's path.
    swap_file: str | None = None
    zram: int | None = None  # The device's number.


class SetupRecord:
    """Raises OSError if the file cannot be opened, and files.UnreadableError if it cannot be understood."""

    def __init__(self, file: Path, boot_id: str) -> None:
        self._file = file
        try:
            self.changes = files.load(file, HostChanges, boot_id)
        except files.MissingError:
            self.changes = HostChanges(boot_id=boot_id)
        except files.OtherBootError as error:
            # A reboot resets the kernel's settings, but the swap file is still on the disk.
            self.changes = HostChanges(boot_id=boot_id, swap_file=error.content.swap_file)
        except files.UnreadableError as error:
            if isinstance(error.__cause__, OSError):
                raise error.__cause__ from None
            raise

    def update(self, **fields: object) -> None:
        self.changes = self.changes.model_copy(update=fields)
        if self.changes.originals or self.changes.swap_file or self.changes.zram is not None:
            files.save(self._file, self.changes, sync=True)
        else:
            self._file.unlink(missing_ok=True)


@contextmanager
def opened(state_dir: Path, boot_id: str) -> Iterator[SetupRecord]:
    """Waits for any other set-up on this host to finish."""
    state_dir.mkdir(parents=True, exist_ok=True, mode=0o700)
    with (state_dir / "setup.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield SetupRecord(state_dir / "setup.json", boot_id)
