"""Adjusts a container's room for swap cache as soon as the container reaches a memory limit.

It has a thread of its own, because reclaim at the limit can use up the spare swap long before the next tick.
"""

import logging
import math
import select
import time
from collections.abc import Iterable
from pathlib import PurePosixPath

from memoffload_agent.container import swap_cache_room
from memoffload_agent.container.cgroup_settings import CgroupSettings
from memoffload_agent.container.watcher import LONGEST_WAIT, Watcher
from memoffload_agent.kernel import files, usage
from memoffload_agent.kernel.limits import LimitReader
from memoffload_agent.kernel.memory_events import MemoryEvents
from memoffload_agent.kernel.tree import Tree
from memoffload_agent.state.journal import JournalError

log = logging.getLogger(__name__)
# A container that streams files is at its limit all the time. After a check, it is ignored for as long as it would take
# at this rate, in bytes a second, to use up its file cache and its free swap.
_FASTEST_FILLING = 1 << 30
_LONGEST_RECLAIM = 0.5  # One event can start a reclaim that takes slots for this long, so checks go on meanwhile.
_REST_TO_CHECK = 5  # It is also ignored for this many times the CPU time of the check.


class _Watch:
    def __init__(self, settings: CgroupSettings, cgroups: Tree) -> None:
        """A pod's limit is reported in the pod's cgroup alone. A sibling's limit does not matter to the container."""
        self.settings = settings
        self.ignored_until = self.last_event = -math.inf
        self.events: list[MemoryEvents] = []
        own = PurePosixPath(settings.members[0].path)
        for path in own, own.parent:
            try:
                self.events.append(MemoryEvents(cgroups.mount / path, with_descendants=path == own))
            except FileNotFoundError:
                pass  # The root has no such file, and the container may have gone.
            except OSError as error:
                log.warning("cannot watch the memory limit of /%s, so only its ticks check it: %s", path, error)


class LimitWatcher(Watcher):
    def __init__(self, cgroups: Tree) -> None:
        super().__init__()
        self._tree = cgroups
        self._watches: dict[CgroupSettings, _Watch] = {}  # It is replaced and never changed, so it needs no lock.

    def follow(self, held: Iterable[CgroupSettings]) -> None:
        """Replaces the containers that are watched, from the end of this wait. Only those with an allowance are."""
        self._watches = {each: self._watches.get(each) or _Watch(each, self._tree) for each in held if each.allowance}

    def _wait_and_react(self) -> None:
        for watch in self._wait():
            started = time.thread_time()
            seconds = max(self._check(watch.settings), _REST_TO_CHECK * (time.thread_time() - started))
            watch.ignored_until = time.monotonic() + min(seconds, LONGEST_WAIT)

    def _wait(self) -> set[_Watch]:
        """Returns the containers to check now."""
        now, poll, watched, wait, due = time.monotonic(), select.poll(), {}, LONGEST_WAIT, set()
        for watch in self._watches.values():
            if watch.ignored_until > now:
                wait = min(wait, watch.ignored_until - now)
                continue
            if now < watch.last_event + _LONGEST_RECLAIM:
                due.add(watch)
            for events in watch.events:
                poll.register(events, events.CHANGED)
                watched[events.fileno()] = watch, events
        for descriptor, _ in poll.poll(0 if due else 1000 * wait):
            watch, events = watched[descriptor]
            events.acknowledge()
            watch.last_event = time.monotonic()
            due.add(watch)
        return due

    def _check(self, settings: CgroupSettings) -> float:
        """Returns the seconds for which the container is safe."""
        try:
            used = usage.read(settings.members[0])
            swap_cache_room.adjust(settings, used, lambda: LimitReader(self._tree).binding(settings.members))
        except (files.KernelError, JournalError, ValueError) as error:
            # The container's next tick meets the same error, and reports it.
            log.debug("cannot check /%s at its limit: %s", settings.members[0].path, error)
            return LONGEST_WAIT
        if not settings.allowed:
            return LONGEST_WAIT
        free_slots = settings.allowed - settings.beyond_own_swap(used.swap)
        free_allowance = settings.allowed_offloaded - settings.beyond_own_swap(used.offloaded)
        return (used.file + max(0, min(free_slots, free_allowance))) / _FASTEST_FILLING
