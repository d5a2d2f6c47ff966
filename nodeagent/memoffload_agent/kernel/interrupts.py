"""Interrupts a system call of the calling thread after a short time, with a timer that signals that thread alone."""

import ctypes
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from memoffload_agent.kernel import files

# This signal is otherwise unused, and ignored by default.
SIGNAL = signal.SIGURG
_SIGEV_THREAD_ID, _CLOCK_MONOTONIC = 4, 1
_libc = ctypes.CDLL(None, use_errno=True)
# Before glibc 2.34, these functions are in a library of their own.
_timers = _libc if hasattr(_libc, "timer_create") else ctypes.CDLL("librt.so.1", use_errno=True)


class _Event(ctypes.Structure):
    """struct sigevent, with more than its padding."""

    _fields_ = (
        ("value", ctypes.c_void_p),
        ("signal", ctypes.c_int),
        ("notify", ctypes.c_int),
        ("thread", ctypes.c_int),
        ("padding", ctypes.c_byte * 64),
    )


def enable() -> None:
    """For the main thread. Only a signal that has a handler interrupts a system call."""
    signal.signal(SIGNAL, lambda *_: None)


@contextmanager
def every(seconds: float) -> Iterator[None]:
    """The timer repeats, because its first signal can come before the system call has begun."""
    event, timer = _Event(None, SIGNAL, _SIGEV_THREAD_ID, threading.get_native_id()), ctypes.c_void_p()
    _check(_timers.timer_create(_CLOCK_MONOTONIC, ctypes.byref(event), ctypes.byref(timer)))
    try:
        interval_and_first = (ctypes.c_long * 4)(*divmod(round(seconds * 1e9), 10**9) * 2)
        _check(_timers.timer_settime(timer, 0, interval_and_first, None))
        yield
    finally:
        _timers.timer_delete(timer)


def _check(result: int) -> None:
    if result < 0:
        raise files.KernelError(f"cannot set a timer: {os.strerror(ctypes.get_errno())}")
