"""Reads from the kernel what the controller's sources of idleness need."""

from collections.abc import Sequence

from memoffload.control.observations import Ages, IdleReadings
from memoffload_agent.container.context import NodeFacts
from memoffload_agent.kernel.cgroup import Cgroup
from memoffload_agent.kernel.lru_gen import Lruvec


class IdlenessReader:
    def __init__(self) -> None:
        self.lruvecs: Sequence[Lruvec] = ()  # As read on this tick, for the commands to lru_gen that follow it.
        self._listed = True  # Whether lru_gen listed the container when it was last read.

    def read(self, members: Sequence[Cgroup], node: NodeFacts, *, wanted: bool) -> IdleReadings:
        self.lruvecs = ()
        return IdleReadings(generations=self._read_generations(members, node)) if wanted else IdleReadings()

    def has_page_ages(self, node: NodeFacts) -> bool:
        return node.host.page_ages.available and self._listed

    def _read_generations(self, members: Sequence[Cgroup], node: NodeFacts) -> Ages | None:
        if not node.host.page_ages.available:
            return None
        self.lruvecs = node.generations.lruvecs(member.path for member in members)
        self._listed = bool(self.lruvecs)
        return node.generations.ages(self.lruvecs) or None
