"""Runs a container's actions on the worker threads, one at a time."""

import math
import operator
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from memoffload.control.actions import Action, Outcome, Reclaim, Step
from memoffload.control.observations import Memory
from memoffload.ratelimit import TokenBucket
from memoffload_agent.container.actuators.actuator import Actuator
from memoffload_agent.kernel import files
from memoffload_agent.report import Counters
from memoffload_agent.workers import TIME_LIMIT, Job, Workers

_SLOW = 2 * TIME_LIMIT  # A large step is interrupted at the limit, and takes a moment more to end.
_STUCK = 5 * TIME_LIMIT


class _UnderWay(NamedTuple):
    action: Action
    actuator: Actuator
    expires: float


class ContainerJob:
    def __init__(self, workers: Workers, clock: Callable[[], float]) -> None:
        self.counters = Counters()
        self._workers, self._clock = workers, clock
        self._under_way: _UnderWay | None = None
        self._job: Job[None] | None = None  # The action's present turn on a worker.
        self._resumed = False
        self._error: Exception | None = None

    @property
    def step(self) -> Step | None:
        """The step that has been started and not yet collected."""
        action = self._under_way.action if self._under_way else None
        return action if isinstance(action, Reclaim) else None

    @property
    def step_size(self) -> int:
        """What that step may put in zswap or swap."""
        return step.size if (step := self.step) and step.memory is Memory.ANON else 0

    @property
    def working(self) -> bool:
        """A job that is stuck in the kernel does not count, because its container's settings cannot wait for it."""
        return self._job is not None and not self._job.done and self._job.running_for < _STUCK

    @property
    def slow(self) -> bool:
        return self._job is not None and self._job.running_for > _SLOW

    @property
    def unfinished(self) -> bool:
        """Whether a resumable action has had to give up its worker, and waits for `resume`."""
        if self._under_way is None:
            return False
        actuator, stopped = self._under_way.actuator, self._job is None or self._job.done
        return stopped and actuator.resumable and not actuator.finished

    def start(self, action: Action, actuator: Actuator, valid_for: float = math.inf) -> None:
        """An action that still waits for a worker after `valid_for` is dropped, since its readings no longer hold."""
        self._under_way = _UnderWay(action, actuator, self._clock() + valid_for + TIME_LIMIT)
        self._submit(self._under_way, first=False)

    def resume(self) -> None:
        if self._under_way and self.unfinished:
            self._submit(self._under_way._replace(expires=math.inf), first=True)

    def drop_unfinished(self) -> None:
        if self._job is None:
            self._under_way = None

    def cancel_if_waiting(self) -> None:
        """Drops an ordinary action that has not begun, so that the container can be ticked at once."""
        job = self._job
        if job and not (job.urgent or self._resumed) and self._workers.cancel(job):
            self._job = self._under_way = None

    def interrupt(self) -> None:
        """For when the container's assignment has changed."""
        if self._under_way:
            self._under_way.actuator.is_withdrawn = True
        if self._job:
            self._job.interrupt()

    def collect(self, aging_cpu: TokenBucket) -> tuple[Step, Outcome] | None:
        """Takes note of a job that has left its worker. Returns the step and its outcome, if it was one that ran."""
        job, under_way, step = self._job, self._under_way, self.step
        if job is None or under_way is None or not job.done:
            return None
        self._job = None
        self.count(busy_seconds=job.seconds, cpu_seconds=job.cpu_seconds)
        if step is None:
            aging_cpu.spend(job.cpu_seconds)
        try:
            job.result()
        except Exception as error:  # noqa: BLE001 (`raise_if_failed` raises it, once the settings have been seen to)
            self._under_way = None
            # It may be only a child cgroup that has gone. The next read of the container tells.
            self._error = None if isinstance(error, files.GoneError) else error
            return None
        if self.unfinished:
            return None
        self._under_way = None
        if not (step and (outcome := under_way.actuator.outcome)):
            return None
        self.count(requested=outcome.requested, reclaimed_under_pressure=outcome.anon_moved if step.urgent else 0)
        return step, outcome

    def raise_if_failed(self) -> None:
        """To be called after `collect`, when a job that is still there is stuck."""
        if self._job:
            raise files.KernelError("a write to memory.reclaim or lru_gen does not return; check the node's swap disk")
        if error := self._error:
            self._error = None
            raise error

    def count(self, **increments: Any) -> None:
        self.counters = Counters._make(map(operator.add, self.counters, Counters(**increments)))

    def _submit(self, under_way: _UnderWay, *, first: bool) -> None:
        def work(stop: threading.Event) -> None:
            if self._clock() >= under_way.expires:
                return
            while not under_way.actuator.finished:
                under_way.actuator.run_slice(stop)
                if stop.is_set():
                    return

        self._resumed = first
        self._job = self._workers.submit(work, urgent=bool(self.step and self.step.urgent), first=first)
