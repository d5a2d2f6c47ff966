"""The agent's one loop. It is the same with and without Kubernetes, and needs no API server once it has orders."""

import logging
import queue
import signal
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from memoffload.api import scalars
from memoffload.control import pacing
from memoffload_agent import container, lessons, node_view, report, workers
from memoffload_agent import journal as journal_
from memoffload_agent.kernel import host as host_
from memoffload_agent.kernel import tree

log = logging.getLogger(__name__)
_IDLE_TICK = 6.0
_SUPERVISION = 0.25
_STALLED = 120.0
_AGING_BURST = 120.0
_TIDY_PERIOD = 600.0


class Loop:
    def __init__(self, paths: host_.Paths, state_dir: Path) -> None:
        self._paths = paths
        self._tree = tree.Tree(paths.cgroup_root)
        self._journal = journal_.Journal(state_dir, self._tree, paths.boot_id())
        self._lessons = lessons.Lessons(state_dir, self._tree.mount, paths.boot_id())
        self._aging = pacing.Bucket(_AGING_BURST)
        self._next_tidy = 0.0
        self._wakeups: queue.SimpleQueue[None] = queue.SimpleQueue()  # Unlike an Event, safe in a signal handler.
        self._workers = workers.Workers(self._wake)
        self._orders: report.Orders | None = None
        self._applied: report.Orders | None = None
        self._containers: dict[report.Where, container.Container] = {}
        self._leaving: list[container.Container] = []
        self._stopping = False
        self.report = report.NodeReport(host_.probe(paths), None, {}, time.monotonic())

    def order(self, orders: report.Orders) -> None:
        """May be called from any thread."""
        self._orders = orders
        self._wake()

    def stop(self) -> None:
        self._stopping = True
        self._wake()

    def stalled(self) -> str | None:
        silence = time.monotonic() - self.report.time
        return f"the control loop has not turned for {silence:.0f}s" if silence > _STALLED else None

    def run(self, on_report: Callable[[report.NodeReport], None]) -> None:
        """Returns on SIGTERM, SIGINT or SIGHUP, with every setting restored."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: self.stop())
        with self._journal:
            try:
                while not self._stopping:
                    if self._turn():
                        on_report(self.report)
                    self._sleep()
            finally:
                self._workers.stop()
                for each in self._containers.values():
                    each.save(self._lessons)
        if self._journal.changed:
            left = ", ".join(self._journal.changed)
            raise journal_.JournalError(f"settings of {left} are not restored; run again with the same --state-dir")
        log.info("stopped, with every setting restored")

    def _turn(self) -> bool:
        """Returns whether there is a new report."""
        reordered = self._apply(self._orders)
        now = time.monotonic()
        due = any(each.due <= now and not each.working for each in self._containers.values())
        left = any(not each.working for each in self._leaving)
        turned = bool(reordered or due or left) or now >= self.report.time + _IDLE_TICK
        if turned:
            self._pass(now)
        self._workers.supervise()
        return turned

    def _apply(self, orders: report.Orders | None) -> bool:
        if orders is None or orders is self._applied:
            return False
        self._applied, previous = orders, self._containers
        self._containers = {}
        for target in orders.targets:
            kept = previous.pop(target.where, None) or container.Container(target, orders.limits)
            kept.retarget(target, orders.limits)
            self._containers[target.where] = kept
        for dropped in previous.values():
            log.info("%s is released", dropped.target.names)
            dropped.interrupt()
            dropped.save(self._lessons)
            self._leaving.append(dropped)
        return True

    def _pass(self, now: float) -> None:
        host = host_.probe(self._paths)
        if orders := self._applied:
            offloaded = sum(each.offloaded for each in self._containers.values())
            self._aging.refill(scalars.fraction(orders.limits.max_aging_cpu), now)
            shared = self._tree, self._journal, self._lessons, self._workers, self._aging
            node = node_view.NodeView(self._paths, host, orders.limits, *shared, offloaded)
            for each in sorted(self._containers.values(), key=lambda each: each.last_served):
                if not each.working:
                    if each.due > now:
                        each.check_fences()
                    if each.due <= now:
                        each.tick(node)
            for each in [each for each in self._leaving if not each.working]:
                self._leaving.remove(each)
                each.release()
            in_use = {inode for each in (*self._containers.values(), *self._leaving) for inode in each.inodes}
            self._journal.restore_except(in_use)
        if now >= self._next_tidy and host.cgroups.available:
            self._next_tidy = now + _TIDY_PERIOD
            self._lessons.forget_gone()
        reports = {where: each.report for where, each in self._containers.items()}
        generation = orders.generation if orders else None
        self.report = report.NodeReport(host, generation, reports, time.monotonic(), self._aging.spent)

    def _sleep(self) -> None:
        dues = (each.due for each in self._containers.values() if not each.working)
        seconds = min([self.report.time + _IDLE_TICK, *dues]) - time.monotonic()
        with suppress(queue.Empty):
            self._wakeups.get(timeout=max(0, min(seconds, _SUPERVISION) if self._workers.busy else seconds))

    def _wake(self) -> None:
        self._wakeups.put(None)
