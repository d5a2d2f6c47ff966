"""Progress on stderr, as plain lines: steps overlap, and CI keeps them in a log."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_REMINDER_SECONDS = 60


def say(message: str) -> None:
    sys.stderr.write(f"lab: {message}\n")
    sys.stderr.flush()


@contextmanager
def step(title: str) -> Iterator[None]:
    """Announces a piece of work, shows that it is still going, and says how long it took."""
    started = time.monotonic()
    finished = threading.Event()

    def remind() -> None:
        while not finished.wait(_REMINDER_SECONDS):
            say(f"{title}: {(time.monotonic() - started) / 60:.0f} min so far")

    say(f"{title} ...")
    threading.Thread(target=remind, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
    say(f"{title}: done in {time.monotonic() - started:.0f} s")
