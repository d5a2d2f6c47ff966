"""A container's one piece of work at a time: an aging or a step."""

import operator
import threading
import time
from functools import partial
from typing import Any, NamedTuple

from memoffload.control import steps
from memoffload_agent import reclaim, report, workers
from memoffload_agent.kernel import files, lru_gen
from memoffload_agent.node_view import NodeView

_SLOW = 2 * workers.TIME_LIMIT  # A large step is interrupted at the limit, and takes a moment more to end.
_STUCK = 5 * workers.TIME_LIMIT


class Done(NamedTuple):
    step: steps.Step
    outcome: steps.Outcome


class Errand:
    def __init__(self) -> None:
        self.step: steps.Step | None = None
        self.counters = report.Counters()
        self._job: workers.Job[steps.Outcome | None] | None = None
        self._reclaimer: reclaim.Reclaimer | None = None
        self._error: Exception | None = None

    @property
    def working(self) -> bool:
        """A job that is stuck in the kernel does not count: its container's settings cannot wait for it."""
        return self._job is not None and not self._job.done and self._job.running_for < _STUCK

    @property
    def slow(self) -> bool:
        return self._job is not None and self._job.running_for > _SLOW

    def interrupt(self) -> None:
        if self._job:
            self._job.interrupt()

    def age(self, node: NodeView, lruvecs: list[lru_gen.Lruvec]) -> None:
        self._job = node.workers.submit(lambda _: lru_gen.age(node.paths.lru_gen, lruvecs))

    def reclaim(self, node: NodeView, reclaimer: reclaim.Reclaimer, step: steps.Step, fresh_for: float) -> None:
        work = partial(_unless_stale, reclaimer, step, time.monotonic() + fresh_for + workers.TIME_LIMIT)
        self.step, self._job = step, node.workers.submit(work, urgent=step.urgent)
        self._reclaimer = reclaimer
        node.offloaded += step.size

    def collect(self, node: NodeView) -> Done | None:
        job, step = self._job, self.step
        if job is None or not job.done:
            return None
        repairs = self._reclaimer.repairs if self._reclaimer else 0
        self._job = self.step = self._reclaimer = None
        self.count(busy_seconds=job.seconds, cpu_seconds=job.cpu_seconds, repairs=repairs)
        if step is None:
            node.aging.spend(job.cpu_seconds)
        try:
            outcome = job.result()
        except files.GoneError:
            return None  # It may be only a child that went. The next read tells.
        except Exception as error:  # noqa: BLE001 (raised again once the settings have been seen to)
            self._error = error
            return None
        if not (step and outcome):
            return None
        self.count(requested=outcome.requested, relief=outcome.anon_moved if step.urgent else 0)
        return Done(step, outcome)

    def raise_if_failed(self) -> None:
        if self._job:
            raise files.KernelError("a write to memory.reclaim or lru_gen does not return; check the node's swap disk")
        if error := self._error:
            self._error = None
            raise error

    def count(self, **increments: Any) -> None:
        self.counters = report.Counters._make(map(operator.add, self.counters, report.Counters(**increments)))


def _unless_stale(
    reclaimer: reclaim.Reclaimer, step: steps.Step, expires: float, stop: threading.Event
) -> steps.Outcome | None:
    """A step that waited long for a worker rests on pressure readings that no longer hold."""
    return reclaimer.run(step, stop) if time.monotonic() < expires else None
