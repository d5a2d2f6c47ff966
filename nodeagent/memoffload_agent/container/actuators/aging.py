"""Ages a container's MGLRU through debugfs. Each of its cgroups on each NUMA node is one slice."""

import threading
from collections import deque

from memoffload.control.actions import Age
from memoffload_agent.container.actuators.actuator import ActionContext, Actuator
from memoffload_agent.kernel import lru_gen


class MglruAging(Actuator):
    resumable = True  # The controller can read an aging only if all of the container was aged.

    def __init__(self, action: Age, context: ActionContext) -> None:
        self._file, self._left = context.paths.lru_gen, deque(context.lruvecs)
        self._afresh = action.afresh

    def run_slice(self, stop: threading.Event) -> None:
        if self._left:
            lruvec = self._left.popleft()
            lru_gen.age(self._file, [lruvec], afresh=self._afresh)
            if self._afresh:
                lru_gen.sort_if_needed(self._file, lruvec)
        self.finished = not self._left
