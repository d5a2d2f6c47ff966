"""The directory that traces are written to: it keeps to a size, and leaves room on its disk.

A trace is cut into files, of which one is open for each container. The oldest closed files are deleted first. An open
file is never deleted for the sake of another, so a limit that is too small records fewer containers, and says so.
"""

import errno
import itertools
import logging
import math
import re
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

log = logging.getLogger(__name__)
SUFFIX = ".trace.jsonl"
_FILES_FOR_EACH = 4  # So deleting a container's oldest file loses about a quarter of what is kept of it.
_SMALLEST_FILE, _LARGEST_FILE = 32 << 10, 4 << 20
_KEPT_FREE = 16 << 20  # The journal may be on the same disk, and no setting can be changed while that is full.
_RETRY = 60.0  # Seconds after a failed write.
_LONGEST_NAME = 160
_OWN_NAME = re.compile(rf".+\.\d{{8}}T\d{{6}}Z\.\d{{3,}}{re.escape(SUFFIX)}")


class RecordingError(Exception):
    pass


class TraceDirectory:
    def __init__(self, path: Path, limit: int, clock: Callable[[], float]) -> None:
        """Traces of earlier runs count against the limit too. No other file is counted or deleted."""
        self._path, self._limit, self._clock = path, limit, clock
        found = {}
        try:
            path.mkdir(parents=True, exist_ok=True)
            found = {file: file.stat() for file in path.iterdir() if _OWN_NAME.fullmatch(file.name)}
            (test := path / ".writable").touch()
            test.unlink()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):  # An agent must start on a full disk, to restore.
                problem = f"cannot record in {path}: {error.strerror}"
                raise RecordingError(f"{problem}; give --record a directory that can be written") from error
        # The sizes of the files. The closed ones are in the order in which they were closed.
        self._closed = {file: found[file].st_size for file in sorted(found, key=lambda file: found[file].st_mtime)}
        self._open: dict[Path, int] = {}
        self._total = sum(self._closed.values())
        self._retry_at = -math.inf
        self._said: set[str] = set()

    def can_create(self) -> bool:
        if len(self._open) >= self._limit // (2 * _SMALLEST_FILE):
            self._warn_once(f"only {len(self._open)} containers are recorded; raise --record-limit to record them all")
            return False
        return self._clock() >= self._retry_at

    def create(self, container: str, text: str) -> Path | None:
        """Returns the new file, or None if it could not be written."""
        name = re.sub(r"[^\w.@-]", "_", container, flags=re.ASCII).lstrip(".-")[-_LONGEST_NAME:] or "cgroup"
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        names = (self._path / f"{name}.{stamp}.{number:03}{SUFFIX}" for number in itertools.count())
        try:
            self._path.mkdir(parents=True, exist_ok=True)  # Someone may have removed it.
            file = next(each for each in names if not (each in self._open or each in self._closed or each.exists()))
            file.touch(exist_ok=False)
        except OSError as error:
            self._fail(error)
            return None
        self._open[file] = 0
        if self.append(file, text):
            return file
        self._delete(file)
        return None

    def append(self, file: Path, text: str) -> bool:
        """Returns whether the text was written. If it was not, the file is closed."""
        try:
            self._make_room(len(text))
            self._open[file] += len(text)
            self._total += len(text)
            with file.open("r+") as stream:  # This fails if someone has removed the file, which would lack its start.
                stream.seek(0, 2)
                stream.write(text)
        except OSError as error:
            self.close(file)
            self._fail(error)
            return False
        return True

    def is_full(self, file: Path) -> bool:
        share = self._limit // (_FILES_FOR_EACH * len(self._open))
        return self._open[file] >= min(max(share, _SMALLEST_FILE), _LARGEST_FILE)

    def close(self, file: Path) -> None:
        if file in self._open:
            self._closed[file] = self._open.pop(file)

    def _make_room(self, size: int) -> None:
        while True:
            over_limit = self._total + size > self._limit
            if not over_limit and shutil.disk_usage(self._path).free - size >= _KEPT_FREE:
                return
            if not self._closed:
                raise OSError(errno.ENOSPC, "--record-limit is reached" if over_limit else "its disk is nearly full")
            self._delete(next(iter(self._closed)))

    def _delete(self, file: Path) -> None:
        self._total -= self._closed.pop(file)
        with suppress(OSError):
            file.unlink()

    def _fail(self, error: OSError) -> None:
        self._retry_at = self._clock() + _RETRY
        self._warn_once(f"cannot write a trace in {self._path} ({error.strerror}); it goes on in a new file later")

    def _warn_once(self, problem: str) -> None:
        if problem not in self._said:
            self._said.add(problem)
            log.warning("%s", problem)
