"""What the lab has built, kept outside the checkout.

An entry is a directory named after a hash of its inputs. It appears whole or not at all, and a process that has been
handed one holds a shared lock on it until it exits, so pruning never pulls an entry from under a running guest.
"""

import fcntl
import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from e2e.lab import progress
from e2e.lab.errors import LabError
from e2e.lab.lifeline import Lifeline

CHECKOUT = Path(__file__).resolve().parents[2]

_LOG_DIRECTORIES_KEPT = 40
_SECTIONS = ("entries", "locks", "logs", "work")
_held: dict[Path, int] = {}


def root() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "memoffload-lab"
    return Path(os.environ.get("MEMOFFLOAD_LAB_CACHE") or default).resolve()


def section(name: str) -> Path:
    assert name in _SECTIONS
    path = root() / name
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise LabError(
            f"Cannot create {path}: {error.strerror}.", "set MEMOFFLOAD_LAB_CACHE to a writable directory"
        ) from None
    return path


def digest(inputs: Iterable[str | bytes]) -> str:
    total = hashlib.sha256()
    for item in inputs:
        total.update(hashlib.sha256(item.encode() if isinstance(item, str) else item).digest())
    return total.hexdigest()[:16]


@contextmanager
def lock(name: str) -> Iterator[None]:
    """Excludes other threads and other processes."""
    with (section("locks") / name).open("w") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            progress.say(f"waiting for other work on {name}")
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


def entry(name: str, inputs: Iterable[str | bytes], title: str, build: Callable[[Path, Path], None]) -> Path:
    """Returns the entry for these inputs, after calling `build(directory, log)` if there is none."""
    path = section("entries") / name / digest(inputs)
    with lock(name):
        if not path.exists():
            log = section("logs") / f"build-{name}.log"
            log.write_bytes(b"")
            with progress.step(title), work_directory(name) as work:
                (work / "entry").mkdir()
                build(work / "entry", log)
                path.parent.mkdir(exist_ok=True)
                (work / "entry").rename(path)
        if path not in _held:
            _held[path] = os.open(path, os.O_RDONLY)
            fcntl.flock(_held[path], fcntl.LOCK_SH)
        for other in path.parent.iterdir():
            if not _in_use(other):
                _discard(other)
    return path


@contextmanager
def work_directory(name: str, parent: Path | None = None) -> Iterator[Path]:
    """A directory that goes away with the `with` block, or with this process."""
    path = Path(tempfile.mkdtemp(prefix=f"{name}-", dir=parent or section("work")))
    # The second try is for a process that was still writing there while it was being killed.
    remove = 'rm -rf --one-file-system "$0" || { sleep 1; rm -rf --one-file-system "$0"; }'
    lifeline = Lifeline("/bin/sh", "-c", remove, str(path))
    try:
        yield path
    finally:
        lifeline.pull()


def log_directory(name: str) -> Path:
    """A new directory for one run's logs. It stays until newer ones push it out."""
    logs = section("logs")
    for old in sorted(logs.glob("[0-9]*"))[:-_LOG_DIRECTORIES_KEPT]:
        shutil.rmtree(old, ignore_errors=True)
    return Path(tempfile.mkdtemp(prefix=f"{time.strftime('%Y%m%d-%H%M%S')}-{name}-", dir=logs))


def clean() -> None:
    """Removes what the lab put in the cache directory, and nothing else."""
    if any(map(_in_use, root().glob("entries/*/*"))):
        raise LabError(f"A running lab is using {root()}.", "stop it, then clean again")
    for name in _SECTIONS:
        shutil.rmtree(section(name))


def _in_use(path: Path) -> bool:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
    return False


def _discard(path: Path) -> None:
    # Moved away first, so that an interrupted removal cannot leave half an entry under a valid name.
    with work_directory("discarded") as work:
        path.rename(work / "entry")
