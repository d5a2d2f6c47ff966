"""Runs memoffload as if memory.reclaim took no `swappiness=`, as before Linux 6.11."""

import errno
import os
from pathlib import Path

from memoffload_agent.kernel import files
from memoffload_cli import main

_write_once = files.write_once


def write_once(path: str | Path, text: str, directory: int | None = None) -> None:
    if "swappiness=" in text:
        raise OSError(errno.EINVAL, os.strerror(errno.EINVAL), str(path))
    _write_once(path, text, directory)


if __name__ == "__main__":
    files.write_once = write_once
    main.main()
