"""Runs the writes that can block on other threads, so that the loop never waits for a container."""

import signal
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from memoffload_agent.kernel import interrupts

TIME_LIMIT = 2.0  # Seconds.
_AT_ONCE = 2
T = TypeVar("T")


class Job(Generic[T]):
    def __init__(self, work: Callable[[threading.Event], T], clock: Callable[[], float], *, urgent: bool) -> None:
        """`work` is given an event, and should return soon after it is set."""
        self._work, self._clock, self.urgent = work, clock, urgent
        self._stop = threading.Event()
        self._thread: threading.Thread | None = None
        self._result: T
        self._error: Exception | None = None
        self._started = 0.0
        self.seconds = self.cpu_seconds = 0.0
        self.done = False

    @property
    def running_for(self) -> float:
        return self._clock() - self._started if self._thread and not self.done else 0.0

    def start(self, on_done: Callable[[], None]) -> None:
        self._started = self._clock()
        self._thread = threading.Thread(target=self._run, args=(on_done,), daemon=True)
        self._thread.start()

    def interrupt(self) -> None:
        self._stop.set()
        if not self.done and self._thread and self._thread.ident:
            signal.pthread_kill(self._thread.ident, interrupts.SIGNAL)  # It ends a write to memory.reclaim.

    def join(self, seconds: float) -> None:
        if self._thread:
            self._thread.join(seconds)

    def result(self) -> T:
        if self._error is not None:
            raise self._error
        return self._result

    def _run(self, on_done: Callable[[], None]) -> None:
        try:
            self._result = self._work(self._stop)
        except Exception as error:  # noqa: BLE001 (result() raises it on the loop's thread)
            self._error = error
        self.seconds, self.cpu_seconds = self._clock() - self._started, time.thread_time()
        self.done = True
        on_done()


class Workers:
    """A few jobs run at once. One that overruns is interrupted and gives up its place, whether or not it ends."""

    def __init__(self, on_done: Callable[[], None], clock: Callable[[], float]) -> None:
        self._on_done, self._clock = on_done, clock
        self._waiting: dict[bool, deque[Job[Any]]] = {True: deque(), False: deque()}  # By whether they are urgent.
        self._running: list[Job[Any]] = []
        interrupts.enable()

    @property
    def busy(self) -> bool:
        return bool(self._running)

    def submit(self, work: Callable[[threading.Event], T], *, urgent: bool = False, first: bool = False) -> Job[T]:
        """Queues the job for `supervise` to start. With `first` it goes ahead of those that are waiting."""
        job, queue = Job(work, self._clock, urgent=urgent), self._waiting[urgent]
        queue.insert(0 if first else len(queue), job)
        return job

    def cancel(self, job: Job[Any]) -> bool:
        """Returns whether the job was still waiting, and so will never run."""
        if waiting := job in self._waiting[job.urgent]:
            self._waiting[job.urgent].remove(job)
        return waiting

    def supervise(self) -> None:
        self._running = [job for job in self._running if not job.done]
        for urgent, queue in self._waiting.items():  # Each kind has places of its own, so neither starves the other.
            places = _AT_ONCE
            for job in (job for job in self._running if job.urgent is urgent):
                if job.running_for > TIME_LIMIT:
                    job.interrupt()
                else:
                    places -= 1
            for _ in range(min(places, len(queue))):
                self._running.append(queue.popleft())
                self._running[-1].start(self._on_done)

    def stop(self) -> None:
        deadline = self._clock() + TIME_LIMIT
        for job in self._running:
            job.interrupt()
        for job in self._running:
            job.join(max(0, deadline - self._clock()))
