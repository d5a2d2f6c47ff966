"""Ages a container's MGLRU through debugfs, after any splits. Each of its cgroups on each NUMA node is one slice."""

import threading
from collections import deque
from collections.abc import Iterator

from memoffload.control.actions import Age
from memoffload_agent.container.actuators.actuator import ActionContext, Actuator
from memoffload_agent.kernel import lru_gen


class MglruAging(Actuator):
    resumable = True  # The controller can read an aging only if all of the container was aged.

    def __init__(self, action: Age, context: ActionContext) -> None:
        self._file, self._left = context.paths.lru_gen, deque(context.lruvecs)
        self._afresh, self._context = action.afresh, context
        self._splits: Iterator[None] = iter(())
        if action.split_after is not None and context.splitter:
            self._splits = context.splitter.split_and_join(context.members, action.split_after)

    def run_slice(self, stop: threading.Event) -> None:
        if self.is_withdrawn:
            self._splits = iter(())
        for _ in self._splits:
            if stop.is_set():
                return
        if self._left:
            lruvec = self._left.popleft()
            lru_gen.age(self._file, [lruvec], afresh=self._afresh)
            if self._afresh:
                lru_gen.sort_if_needed(self._file, lruvec)
        self.finished, context = not self._left, self._context
        if context.idleness and context.idleness.go_program is None and context.host.process_access.available:
            context.idleness.look_for_go(context.members, context.paths.proc)
