"""Reads from the kernel what the controller's sources of idleness need."""

from collections.abc import Sequence

from memoffload.control.observations import IdleReadings
from memoffload_agent.container.context import NodeFacts
from memoffload_agent.kernel.cgroup import Cgroup
from memoffload_agent.kernel.lru_gen import Lruvec


class IdlenessReader:
    def __init__(self) -> None:
        self.lruvecs: Sequence[Lruvec] = ()  # As read on this tick, for the commands to lru_gen that follow it.
        self._listed = True  # Whether lru_gen listed the container when it was last read.

    def read(self, members: Sequence[Cgroup], node: NodeFacts, *, wanted: bool) -> IdleReadings:
        self.lruvecs = ()
        if not (wanted and node.host.page_ages.available):
            return IdleReadings()
        self.lruvecs = node.generations.lruvecs(member.path for member in members)
        self._listed = bool(self.lruvecs)
        return IdleReadings(generations=node.generations.ages(self.lruvecs) or None)

    def has_page_ages(self, node: NodeFacts) -> bool:
        return node.host.page_ages.available and self._listed
