"""A pipe that ends the loop's sleep."""

import os
from contextlib import suppress


class Waker:
    def __init__(self) -> None:
        self.descriptor, self._write_end = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)

    def wake(self) -> None:
        """Safe in any thread, and in a signal handler."""
        with suppress(BlockingIOError):  # A full pipe wakes the loop as well.
            os.write(self._write_end, b"!")

    def clear(self) -> None:
        """For when the descriptor has polled as readable."""
        os.read(self.descriptor, 4096)
