"""Keeps memory.low over the working sets of latency-critical containers, and over their ancestors."""

import logging
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache

from memoffload.arbiter import memory_low
from memoffload_agent.kernel import files, parsers, tree
from memoffload_agent.kernel.cgroup import LOW, Cgroup
from memoffload_agent.state.journal import Journal, JournalError

log = logging.getLogger(__name__)
_REVIEW_PERIOD = 60.0  # All values are written again this often, because systemd resets them on a reload.
_UNLIMITED = 1 << 62


class MemoryLow:
    def __init__(self, cgroups: tree.Tree, journal: Journal, clock: Callable[[], float]) -> None:
        self._tree, self._journal, self._clock = cgroups, journal, clock
        self.amounts: dict[str, int] = {}  # By path.
        self._locks: dict[str, files.Lock | None] = {}  # By top-level cgroup.
        self._shared: list[tuple[Cgroup, str]] = []  # The ancestors above the pods, and the value that each was given.
        self._reviewed = -math.inf
        self._problem = ""

    def review_soon(self) -> None:
        self._reviewed = -math.inf

    def cover(self, needs: Mapping[str, int]) -> None:
        """`needs` has the bytes that must stay in RAM, by path. Every other cgroup gets its own value back."""
        due = self._clock() >= self._reviewed + _REVIEW_PERIOD
        tops = {path.partition("/")[0] for path in needs}
        for top in tops:
            if top not in self._locks or (due and self._locks[top] is None):
                self._locks[top] = self._lock(top)
        amounts = {
            path: memory_low.amount(need, self.amounts.get(path, 0))
            for path, need in needs.items()
            if self._locks[path.partition("/")[0]]
        }
        if due or amounts != self.amounts or self._was_reset():
            self.amounts, self._reviewed = amounts, self._clock()
            self._write()
        self._locks = {top: self._locks[top] for top in tops}

    def _was_reset(self) -> bool:
        """kubelet sets the CPU weight of its QoS slices every minute, and systemd then resets all their settings."""
        try:
            return any(cgroup.knob(LOW) != value for cgroup, value in self._shared)
        except files.KernelError:
            return True

    def _lock(self, top: str) -> files.Lock | None:
        """Two agents that shared an ancestor would each journal the other's value as the one to restore."""
        try:
            return files.Lock(self._tree.mount / top / LOW)
        except BlockingIOError:
            self._warn(f"another memoffload sets memory.low below /{top}, so this one does not; run one for both")
        except OSError as error:
            self._warn(f"cannot open memory.low of /{top}: {error.strerror}")
        return None

    def _write(self) -> None:
        @cache
        def original(path: str) -> int:
            with suppress(files.KernelError):
                size = parsers.limit(self._journal.original(self._tree.open(path), LOW) or "0")
                return _UNLIMITED if size is None else size
            return 0

        covered, self._shared = set(), []
        for path, size in memory_low.of_tree(self.amounts, original).items():
            try:
                cgroup = self._tree.open(path)
                covered.add(cgroup.inode)
                self._journal.override(cgroup, LOW, "max" if size >= _UNLIMITED else str(size))
                if path not in self.amounts and not tree.is_pod(path):
                    self._shared.append((cgroup, cgroup.read(LOW, str.strip)))
            except files.GoneError:
                pass
            except (files.KernelError, JournalError) as error:
                self._warn(f"a working set is not protected: {error}")
        self._journal.restore_except(covered, knobs=(LOW,))

    def _warn(self, problem: str) -> None:
        if problem != self._problem:
            log.warning("%s", problem)
        self._problem = problem
