"""Reads from the kernel what the controller's sources of idleness need."""

import itertools
import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from memoffload.control.observations import AccessedBits, Ages, IdleReadings
from memoffload_agent.container.context import NodeFacts
from memoffload_agent.kernel import files, go_programs, swap_in
from memoffload_agent.kernel.cgroup import Cgroup
from memoffload_agent.kernel.lru_gen import Lruvec

log = logging.getLogger(__name__)
_AFTER_A_REFUSAL = 3600  # The seconds of blind probing before accessed bits are tried again.
_MOST_PROGRAMS = 8


class IdlenessReader:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._accessed_bits: AccessedBits | None = None
        self._refused_until = -math.inf
        self.go_program: bool | None = None  # None until the processes have been looked at.
        self.lruvecs: Sequence[Lruvec] = ()  # As read on this tick, for the commands to lru_gen that follow it.
        self._listed = True  # Whether lru_gen listed the container when it was last read.

    def read(self, members: Sequence[Cgroup], node: NodeFacts, *, wanted: bool) -> IdleReadings:
        self.lruvecs = ()
        bits, self._accessed_bits = self._accessed_bits, None
        return IdleReadings(self._read_generations(members, node) if wanted else None, bits)

    def note_accessed_bits(self, idle_anon: int, used: int, *, cleared: bool) -> None:
        """For the worker thread, since reading them walks page tables. No tick runs meanwhile."""
        self._accessed_bits = AccessedBits(self._clock(), idle_anon, used, cleared)

    def look_for_go(self, members: Sequence[Cgroup], proc: Path) -> None:
        """For the worker thread, since it reads files. Only `explain` uses the answer, so any error means no."""
        self.go_program = False
        with suppress(files.KernelError):
            processes = ((pid, member) for member in members for pid in swap_in.pids(member))
            for pid, member in itertools.islice(processes, _MOST_PROGRAMS):
                with suppress(swap_in.ExitedError), go_programs.Process(proc, pid, member) as process:
                    self.go_program |= process.is_go()

    def note_refusal(self, error: str) -> None:
        """SELinux or AppArmor can keep the agent from a process although the agent has the capabilities."""
        log.warning("cannot use accessed bits, so reclaim is blind and Observe has no figures in %s", error)
        self._refused_until = self._clock() + _AFTER_A_REFUSAL

    def has_accessed_bits(self, node: NodeFacts) -> bool:
        """An aging clears the same bits, so a container has only one of the two."""
        may_read = node.host.process_access.available and node.now >= self._refused_until
        return may_read and not self.has_page_ages(node)

    def has_page_ages(self, node: NodeFacts) -> bool:
        return node.host.page_ages.available and self._listed

    def _read_generations(self, members: Sequence[Cgroup], node: NodeFacts) -> Ages | None:
        if not node.host.page_ages.available:
            return None
        self.lruvecs = node.generations.lruvecs(member.path for member in members)
        self._listed = bool(self.lruvecs)
        return node.generations.ages(self.lruvecs) or None
