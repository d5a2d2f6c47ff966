"""Watches for the node to run short of memory, by polling what is available and by a PSI trigger."""

import logging
import math
import os
import select
from collections.abc import Callable, Iterable
from contextlib import suppress

from memoffload.arbiter.pressure import NodePressure, Reclaiming, is_thrashing, judge
from memoffload_agent.kernel import files, meminfo, tree
from memoffload_agent.kernel.cgroup import Cgroup
from memoffload_agent.kernel.host import Host, Paths
from memoffload_agent.waker import Waker

log = logging.getLogger(__name__)
_POLL_WHILE_SHORT = 0.25
_TRIGGER_LASTS = 3.0  # A trigger fires at most once in its window of two seconds.


class PressureMonitor:
    def __init__(self, paths: Paths, cgroups: tree.Tree, waker: Waker, clock: Callable[[], float]) -> None:
        self.pressure = NodePressure()
        self.available: int | None = None
        self._paths, self._tree, self._waker, self._clock = paths, cgroups, waker, clock
        self._floor = self._zram_pool = 0
        self._uncharged: dict[str, int] = {}  # The compressed memory that each pod root holds and is not charged for.
        self._pod_roots: dict[str, Cgroup] = {}
        self._thrashing_until = -math.inf
        self._reclaiming: Reclaiming | None = None
        self._reclaiming_read = -math.inf
        self._poll = select.poll()
        self._poll.register(waker.descriptor, select.POLLIN)
        if (trigger := meminfo.open_trigger(cgroups.mount)) is not None:
            self._poll.register(trigger, select.POLLPRI)

    def configure(self, host: Host, floor: int, managed: Iterable[str], reclaiming: Reclaiming) -> None:
        """`managed` are the containers' paths. A limit on all pods together binds before the host's RAM does."""
        self._floor, self._zram_pool = floor, host.pools.zram.ram
        # A trigger is judged by what kswapd did over the seconds before it, so this reading is kept that long.
        if self._clock() > self._reclaiming_read + _TRIGGER_LASTS:
            self._reclaiming, self._reclaiming_read = reclaiming, self._clock()
        paths = {self._tree.top, *filter(None, map(tree.pods_root, managed))} - {""}
        self._pod_roots = {path: each for path, each in self._pod_roots.items() if path in paths}
        for path in paths - self._pod_roots.keys():
            with suppress(files.KernelError):
                self._pod_roots[path] = self._tree.open(path)
        self._uncharged, swap_used = {}, sum(each.used for each in host.swaps)
        for path, cgroup in self._pod_roots.items():
            with suppress(files.KernelError):
                self._uncharged[path] = meminfo.uncharged_pool(cgroup, host.pools.ram, swap_used)

    def watch_until(self, deadline: float) -> None:
        """Returns at the deadline, when the waker is called, or when a check finds the node short."""
        while True:
            period = _POLL_WHILE_SHORT if self.pressure.severity else self.pressure.next_look
            events = dict(self._poll.poll(1000 * max(0, min(period, deadline - self._clock()))))
            if woken := events.pop(self._waker.descriptor, 0):
                self._waker.clear()
            for trigger, event in events.items():
                self._on_trigger(trigger, event)
            self.check()
            if woken or self.pressure.severity or self._clock() >= deadline:
                return

    def check(self) -> None:
        headrooms = [meminfo.host_headroom(self._paths.proc, self._zram_pool)]
        for path, cgroup in list(self._pod_roots.items()):
            try:
                headroom = meminfo.cgroup_headroom(cgroup, 2 * self._floor, self._uncharged.get(path, 0))
                headrooms += filter(None, [headroom])
            except files.KernelError:
                del self._pod_roots[path]
        self.available = min(each.available for each in headrooms)
        thrashing, was_short = self._clock() < self._thrashing_until, bool(self.pressure.severity)
        self.pressure = judge(headrooms, self._floor, thrashing=thrashing, was_short=was_short)

    def _on_trigger(self, trigger: int, event: int) -> None:
        if event & select.POLLERR:
            log.warning("the kernel has withdrawn the PSI trigger; a shortage is now seen from available memory alone")
            self._poll.unregister(trigger)
            os.close(trigger)
            return
        before, self._reclaiming = self._reclaiming, meminfo.activity(self._paths.proc).reclaiming
        self._reclaiming_read = self._clock()
        if before and is_thrashing(before, self._reclaiming):
            self._thrashing_until = self._clock() + _TRIGGER_LASTS
