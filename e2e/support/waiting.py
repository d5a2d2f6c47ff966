"""Waits for conditions. The timeouts only end a test that has already failed, so they are generous."""

import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def until(what: str, read: Callable[[], T], holds: Callable[[T], object] = bool, timeout: float = 300) -> T:
    """Returns the first reading for which the condition holds."""
    deadline = time.monotonic() + timeout
    while True:
        started = time.monotonic()
        if holds(reading := read()):
            return reading
        if (now := time.monotonic()) > deadline:
            raise TimeoutError(f"gave up after {timeout:.0f}s waiting until {what}; the last reading was {reading!r}")
        time.sleep(min(max(1.0, 2 * (now - started)), 10))  # Costly reads must not starve what they wait for.
