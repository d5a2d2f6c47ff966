"""A thread that reacts to the kernel's events sooner than the agent's loop could."""

import threading
from abc import ABC, abstractmethod

LONGEST_WAIT = 0.5  # Seconds.


class Watcher(ABC):
    def __init__(self) -> None:
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()

    def join(self) -> None:
        self._thread.join(2 * LONGEST_WAIT)

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._wait_and_react()

    @abstractmethod
    def _wait_and_react(self) -> None:
        """It waits for `LONGEST_WAIT` at most."""
