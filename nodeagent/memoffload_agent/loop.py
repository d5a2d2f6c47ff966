"""The agent's one loop. It is the same with and without Kubernetes, and needs no API server once it has orders."""

import logging
import math
import signal
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from memoffload.api import scalars
from memoffload.ratelimit import TokenBucket
from memoffload_agent import container, host_cgroups, node_view, report, steward, tenancy, workers
from memoffload_agent.kernel import host as host_
from memoffload_agent.kernel import tree
from memoffload_agent.state import checkpoints
from memoffload_agent.state import journal as journal_

if TYPE_CHECKING:
    from memoffload_agent.far import worker

log = logging.getLogger(__name__)
_IDLE_TICK = 6.0
_SUPERVISION = 0.25
_STALLED = 120.0
_AGING_BURST = 120.0
_TIDY_PERIOD = 600.0
_SERVICES_PERIOD = 60.0


class Loop:
    def __init__(self, paths: host_.Paths, state_dir: Path) -> None:
        self._paths, self._state_dir = paths, state_dir
        self._keeper: worker.FarMemoryWorker | None = None
        self._tree = tree.Tree(paths.cgroup_root)
        self._journal = journal_.Journal(state_dir, self._tree, paths.boot_id())
        self._lessons = checkpoints.CheckpointStore(state_dir, self._tree.mount, paths.boot_id())
        self._tenancy = tenancy.Tenancy(self._tree)
        self._steward = steward.Steward(paths, self._tree, self._journal, state_dir)
        self._aging = TokenBucket()
        self._next_tidy = 0.0
        self._next_listing = math.inf
        self._workers = workers.Workers(self._steward.sentinel.wake)
        self._orders: report.Orders | None = None
        self._applied: report.Orders | None = None
        self._containers: dict[report.Where, container.Container] = {}
        self._leaving: list[container.Container] = []
        self._stopping = False
        self.report = report.NodeReport(host_.probe(paths), None, {}, time.monotonic())

    def order(self, orders: report.Orders) -> None:
        """May be called from any thread."""
        self._orders = orders
        self._steward.sentinel.wake()

    def stop(self) -> None:
        self._stopping = True
        self._steward.sentinel.wake()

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
        if self._keeper:  # After the settings, which must not wait for this.
            self._keeper.stop()
        if self._journal.changed:
            left = ", ".join(self._journal.changed)
            raise journal_.JournalError(f"settings of {left} are not restored; run again with the same --state-dir")
        log.info("stopped, with every setting restored")

    def _turn(self) -> bool:
        """Returns whether there is a new report."""
        now = time.monotonic()
        reordered = self._apply(self._orders, now)
        demands = self._steward.demands(self._containers.values(), now)
        due = any(each.due <= now and not each.errand.working for each in self._containers.values())
        left = any(not each.errand.working for each in self._leaving)
        unannounced = self.report.supplies is not None and self.report.supplies.short != self._steward.alert
        turned = bool(reordered or demands or due or left or unannounced) or now >= self.report.time + _IDLE_TICK
        if turned:
            self._pass(now, demands)
        self._workers.supervise()
        return turned

    def _apply(self, orders: report.Orders | None, now: float) -> bool:
        if orders is None or (orders is self._applied and now < self._next_listing):
            return False
        self._next_listing = now + _SERVICES_PERIOD if orders.hosts else math.inf
        self._applied, previous = orders, self._containers
        self._containers = {}
        targets = {each.where: each for each in (*host_cgroups.targets(self._tree, orders.hosts), *orders.targets)}
        for where, target in targets.items():
            kept = previous.pop(where, None) or container.Container(target, orders.limits)
            kept.retarget(target, orders.limits)
            self._containers[where] = kept
        for dropped in previous.values():
            log.info("%s is released", dropped.target.names)
            dropped.errand.interrupt()
            dropped.save(self._lessons)
            self._tenancy.note_released(dropped)
            self._leaving.append(dropped)
        return True

    def _pass(self, now: float, demands: steward.Demands) -> None:
        host, containers = host_.probe(self._paths), self._containers.values()
        if orders := self._applied:
            node = self._view(host, orders, now)
            for each in sorted(containers, key=lambda each: (each.target.rank, each.last_served)):
                if not each.errand.working:
                    if each.due > now:
                        each.check_fences()
                    if each.due <= now or each in demands:
                        each.tick(node, demands.get(each))
                    if each in demands:
                        self._workers.supervise()  # Relief does not wait for the rest of the pass.
            for each in [each for each in self._leaving if not each.errand.working]:
                self._leaving.remove(each)
                each.release()
            in_use = {inode for each in (*containers, *self._leaving) for inode in each.inodes}
            self._steward.protect(containers)
            self._order_far_memory(host, orders)
            self._journal.restore_except(in_use, knobs=journal_.TIER_KNOBS)
        if now >= self._next_tidy and host.cgroups.available:
            self._next_tidy = now + _TIDY_PERIOD
            self._lessons.forget_gone()
        reports = {where: each.report for where, each in self._containers.items()}
        generation = orders.generation if orders else None
        supplies = self._steward.supplies() if orders else None
        self.report = report.NodeReport(host, generation, reports, time.monotonic(), self._aging.spent, supplies)

    def _order_far_memory(self, host: host_.Host, orders: report.Orders) -> None:
        if self._keeper is None and host.topology.far:
            from memoffload_agent.far import worker

            self._keeper = worker.FarMemoryWorker(self._paths, self._tree, self._state_dir)
        if self._keeper:
            wishes = (each.seat.wish for each in self._containers.values() if each.seat.wish)
            self._keeper.submit({wish.members[0].path: wish for wish in wishes}, host.topology, orders.limits)

    def _view(self, host: host_.Host, orders: report.Orders, now: float) -> node_view.NodeView:
        containers, share = self._containers.values(), scalars.fraction(orders.limits.max_aging_cpu)
        self._aging.refill(share, share * _AGING_BURST, now)
        return node_view.NodeView(
            *(self._paths, host, orders.limits, self._tree, self._journal, self._lessons, self._workers, self._aging),
            offloaded=sum(each.offloaded for each in containers),
            stores=self._steward.take_stock(host, orders.limits, containers, now),
            shortage=self._steward.sentinel.shortage,
            alert=self._steward.alert,
            now=now,
            quotas=self._tenancy.quotas(host, orders.limits, self._containers, now),
            far_readings=self._keeper.readings if self._keeper else {},
        )

    def _sleep(self) -> None:
        dues = (each.due for each in self._containers.values() if not each.errand.working)
        supervision = time.monotonic() + _SUPERVISION if self._workers.busy else math.inf
        self._steward.sentinel.sleep_until(min(self.report.time + _IDLE_TICK, supervision, *dues))
