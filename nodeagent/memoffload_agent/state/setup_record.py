"""What set-up has changed on this host. It is written before each change, so that the way back is always known."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import pydantic

from memoffload.api import schema
from memoffload_agent.setup.errors import SetupError


class Changes(schema.Model):
    version: Literal[1] = 1
    boot_id: str
    originals: dict[str, str] = pydantic.Field(default_factory=dict)  # By the setting's path.
    swap_file: str | None = None


class Record:
    def __init__(self, file: Path, boot_id: str) -> None:
        self._file = file
        try:
            stored = Changes.model_validate_json(file.read_bytes())
        except FileNotFoundError:
            stored = Changes(boot_id=boot_id)
        except pydantic.ValidationError as error:
            raise SetupError(f"cannot understand {file}; remove it and the swap file, and reboot the node") from error
        # A reboot resets the kernel's settings, and leaves the file.
        self.changes = stored if stored.boot_id == boot_id else Changes(boot_id=boot_id, swap_file=stored.swap_file)

    def update(self, **fields: object) -> None:
        self.changes = self.changes.model_copy(update=fields)
        if not self.changes.originals and not self.changes.swap_file:
            self._file.unlink(missing_ok=True)
            return
        draft = self._file.with_suffix(".draft")
        with draft.open("w") as stream:
            stream.write(self.changes.model_dump_json(by_alias=True))
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(self._file)


@contextmanager
def opened(state_dir: Path, boot_id: str) -> Iterator[Record]:
    state_dir.mkdir(parents=True, exist_ok=True, mode=0o700)
    with (state_dir / "setup.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield Record(state_dir / "setup.json", boot_id)
