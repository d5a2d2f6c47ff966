"""Repairs an allowance or a fence as soon as someone resets it.

It has a thread of its own, because a container at its limit is killed within moments of losing its allowance, and the
loop can be busy for longer than that.
"""

import logging
import threading
from collections.abc import Callable, Iterable, Set
from typing import NamedTuple

from memoffload_agent.container.cgroup_settings import CgroupSettings
from memoffload_agent.container.watcher import LONGEST_WAIT, Watcher
from memoffload_agent.kernel import files, host
from memoffload_agent.kernel.cgroup import Cgroup
from memoffload_agent.kernel.inotify import Inotify
from memoffload_agent.state.journal import TIER_KNOBS, JournalError

log = logging.getLogger(__name__)


class _Watched(NamedTuple):
    settings: CgroupSettings
    watches: frozenset[int | None]  # None stands for a watch that was refused.


class Repairer(Watcher):
    def __init__(self, paths: host.Paths, on_store_changed: Callable[[], None]) -> None:
        super().__init__()
        self.store = host.store(paths)
        self._paths, self._on_store_changed = paths, on_store_changed
        self._inotify: Inotify | None = None
        self._watched: dict[int, _Watched] = {}  # By inode. It is replaced and never changed, so it needs no lock.
        self._polls = False  # The kernel has refused a watch, so its container is checked after every wait.
        self._lock = threading.Lock()  # So that an older reading of the store cannot replace a newer one.

    def start(self) -> None:
        self._inotify, self._watched = Inotify(), {}
        super().start()

    def follow(self, held: Iterable[CgroupSettings]) -> None:
        """Replaces the containers that are watched. A new one is checked too, since a write may precede its watch."""
        earlier, watched, new = dict(self._watched), {}, set[int | None]()
        for settings in held:
            for member in settings.members:
                known = earlier.pop(member.inode, None)
                if not (known and known.settings is settings):
                    known = _Watched(settings, known.watches if known else self._watch(member))
                    new |= known.watches
                watched[member.inode] = known
        self._watched, self._polls = watched, any(None in each.watches for each in watched.values())
        for watch in (watch for each in earlier.values() for watch in each.watches):
            if self._inotify and watch is not None:
                self._inotify.remove(watch)
        self._repair(new if self._inotify else None)

    def _watch(self, member: Cgroup) -> frozenset[int | None]:
        knobs = [member.mount / member.path / knob for knob in TIER_KNOBS if member.has(knob)]
        return frozenset(map(self._inotify.add, knobs) if self._inotify else ())

    def _wait_and_react(self) -> None:
        """zswap's switch, the swap devices and any knob that the kernel would not watch are read after each wait."""
        assert self._inotify
        self._repair(self._inotify.wait(LONGEST_WAIT))

    def _repair(self, written: Set[int | None] | None) -> None:
        """With None, every container is checked."""
        with self._lock:
            before, self.store = self.store, host.store(self._paths)
            changed = before != self.store
            if not (written is None or written or changed or self._polls):
                return
            suspect = None if written is None or changed else {*written, None}
            for settings in {each.settings for each in self._watched.values() if not suspect or each.watches & suspect}:
                try:
                    settings.repair(self.store)
                except (files.KernelError, JournalError, ValueError) as error:
                    # The container's next tick meets the same error, and reports it.
                    log.debug("cannot repair /%s: %s", settings.members[0].path, error)
        if changed:
            self._on_store_changed()
