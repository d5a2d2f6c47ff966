"""The loop's sleep. It ends when the loop is woken, and as soon as the node runs short of memory."""

import logging
import math
import os
import select
import time
from collections.abc import Iterable
from contextlib import suppress

from memoffload.arbiter import shortage as shortage_
from memoffload_agent.kernel import cgroup as cgroup_
from memoffload_agent.kernel import files, host, meminfo, tree

log = logging.getLogger(__name__)
_WHILE_SHORT = 0.25
_ALARM_LASTS = 3.0  # A trigger fires at most once in its window of two seconds.


class Sentinel:
    def __init__(self, paths: host.Paths, cgroups: tree.Tree) -> None:
        self.shortage = shortage_.Shortage()
        self.available: int | None = None
        self._paths, self._tree = paths, cgroups
        self._floor = 0
        self._limiters: dict[str, cgroup_.Cgroup] = {}
        self._thrashing_until = -math.inf
        self._reclaiming: shortage_.Reclaiming | None = None
        self._reclaiming_read = -math.inf
        self._woken, self._waker = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        self._poll = select.poll()
        self._poll.register(self._woken, select.POLLIN)
        if (trigger := meminfo.open_trigger(cgroups.mount)) is not None:
            self._poll.register(trigger, select.POLLPRI)

    def wake(self) -> None:
        """Safe in any thread, and in a signal handler."""
        with suppress(BlockingIOError):
            os.write(self._waker, b"!")

    def guard(self, floor: int, managed: Iterable[str], reclaiming: shortage_.Reclaiming) -> None:
        """`managed` are the cgroups' paths. The limit on all pods together binds before the host's RAM does."""
        self._floor = floor
        if time.monotonic() > self._reclaiming_read + _ALARM_LASTS:  # An alarm is judged over seconds, not a moment.
            self._reclaiming, self._reclaiming_read = reclaiming, time.monotonic()
        paths = {self._tree.top, *filter(None, map(tree.pods_root, managed))} - {""}
        self._limiters = {path: each for path, each in self._limiters.items() if path in paths}
        for path in paths - self._limiters.keys():
            with suppress(files.KernelError):
                self._limiters[path] = self._tree.open(path)

    def sleep_until(self, deadline: float) -> None:
        while True:
            period = _WHILE_SHORT if self.shortage.severity else self.shortage.next_look
            events = dict(self._poll.poll(1000 * max(0, min(period, deadline - time.monotonic()))))
            if woken := events.pop(self._woken, 0):
                os.read(self._woken, 4096)
            for trigger, event in events.items():
                self._hear_alarm(trigger, event)
            self.look()
            if woken or self.shortage.severity or time.monotonic() >= deadline:
                return

    def look(self) -> None:
        headrooms = [meminfo.host_headroom(self._paths.proc)]
        for path, limiter in list(self._limiters.items()):
            try:
                headrooms += filter(None, [meminfo.cgroup_headroom(limiter, 2 * self._floor)])
            except files.KernelError:
                del self._limiters[path]
        self.available = min(each.available for each in headrooms)
        thrashing, was_short = time.monotonic() < self._thrashing_until, bool(self.shortage.severity)
        self.shortage = shortage_.judge(headrooms, self._floor, thrashing=thrashing, was_short=was_short)

    def _hear_alarm(self, trigger: int, event: int) -> None:
        if event & select.POLLERR:
            log.warning("the kernel has withdrawn the PSI trigger; a shortage is now seen from available memory alone")
            self._poll.unregister(trigger)
            os.close(trigger)
            return
        before, self._reclaiming = self._reclaiming, meminfo.activity(self._paths.proc).reclaiming
        self._reclaiming_read = time.monotonic()
        if before and shortage_.is_thrashing(before, self._reclaiming):
            self._thrashing_until = time.monotonic() + _ALARM_LASTS
