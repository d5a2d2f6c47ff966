"""Reads the accessed bits of a container's processes, or clears them. Each process is one slice."""

import threading
from collections.abc import Iterator
from contextlib import suppress

from memoffload.control.actions import ReadAccessedBits
from memoffload_agent.container.actuators.actuator import ActionContext, Actuator
from memoffload_agent.kernel import accessed_bits, files, swap_in, usage
from memoffload_agent.kernel.cgroup import Cgroup


class AccessedBitsReading(Actuator):
    resumable = True  # A reading of some processes alone would mean nothing.

    def __init__(self, action: ReadAccessedBits, context: ActionContext) -> None:
        assert context.idleness
        self._action, self._context, self._idleness = action, context, context.idleness
        self._uses = self._of_each_process()
        self._total = accessed_bits.Use()

    def run_slice(self, stop: threading.Event) -> None:
        try:
            use = next(self._uses, None)
        except files.KernelError as error:
            self.finished = True
            self._idleness.note_refusal(f"/{self._context.members[0].path}: {error}")
            return
        if use is not None:
            self._total = self._total.plus(use)
            return
        self.finished, held = True, usage.read(self._context.members[0])
        idle = self._total.idle_anon(held.anon, held.shared)
        self._idleness.note_accessed_bits(idle, self._total.used, cleared=self._action.clear)

    def _of_each_process(self) -> Iterator[accessed_bits.Use]:
        for member in self._context.members:
            with suppress(files.GoneError):
                for pid in swap_in.pids(member):
                    yield self._of(pid, member)

    def _of(self, pid: int, member: Cgroup) -> accessed_bits.Use:
        with suppress(swap_in.ExitedError), accessed_bits.Process(self._context.paths.proc, pid, member) as process:
            if not self._action.clear:
                return process.count_used()
            process.clear()
        return accessed_bits.Use()
