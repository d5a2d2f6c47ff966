"""Reads and writes the JSON files under STATE_DIR, each of which carries a format version and a boot id.

The state describes cgroups and kernel settings, which a reboot resets, so a file is valid only in the boot that wrote
it. Each caller decides what a missing, unreadable or outdated file means for it.
"""

import os
from pathlib import Path
from typing import Any, Literal, TypeVar

import pydantic

from memoffload.api import schema


class Versioned(schema.Model):
    """The base of every state file's content. A file of another version is unreadable."""

    version: Literal[1] = 1
    boot_id: str

    def dump(self) -> str:
        return self.model_dump_json(by_alias=True)


Content = TypeVar("Content", bound=Versioned)


class MissingError(Exception):
    """There is no such file."""


class UnreadableError(Exception):
    """The file is damaged, has another version, or cannot be opened. The cause says which."""


class OtherBootError(Exception):
    """The file was written before the last reboot."""

    def __init__(self, content: Any) -> None:
        super().__init__()
        self.content = content


def load(file: Path, model: type[Content], boot_id: str) -> Content:
    """Returns what was saved in this boot, or raises one of the three errors above."""
    try:
        content = model.model_validate_json(file.read_bytes())
    except FileNotFoundError as error:
        raise MissingError(file) from error
    except (OSError, pydantic.ValidationError) as error:
        raise UnreadableError(file) from error
    if content.boot_id != boot_id:
        raise OtherBootError(content)
    return content


def save(file: Path, content: Versioned, *, draft: Path | None = None, sync: bool = False) -> None:
    """Replaces the file atomically, so that a kill leaves the old content or the new. Raises OSError.

    Only state that must outlast a power failure needs `sync`.
    """
    draft = draft or file.with_suffix(".draft")
    try:
        with draft.open("w") as stream:
            stream.write(content.dump())
            if sync:
                stream.flush()
                os.fsync(stream.fileno())
    except OSError:
        draft.unlink(missing_ok=True)
        raise
    draft.replace(file)
