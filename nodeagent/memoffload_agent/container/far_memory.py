"""A container's side of the far-memory tier: what it asks of the worker, and what follows for zswap and swap."""

from collections.abc import Sequence

from memoffload.api import scalars
from memoffload.profiles import SiblingProfile
from memoffload.states import State
from memoffload.tiering.regions import FarTargets
from memoffload.tiers import Tier
from memoffload_agent.assignments import Assignment
from memoffload_agent.container.context import NodeFacts
from memoffload_agent.far.messages import FarReading, FarRequest
from memoffload_agent.kernel import numa
from memoffload_agent.kernel.cgroup import Cgroup
from memoffload_agent.report import Reading

# Compressed pages take DRAM, so zswap and swap are used only to keep some far memory free. They start when less than
# the first share of it is free, and stop at the second.
_CROWDED, _ROOMY = 0.05, 0.15
_STUCK = "a move of pages or DAMON does not return; look for a process that is stuck in the kernel"


class FarMemoryHandle:
    def __init__(self, sibling: SiblingProfile | None) -> None:
        self.request: FarRequest | None = None  # The loop passes it to the worker.
        self.problem: str | None = None
        self.crowded = False
        self._reading: FarReading | None = None
        self._sibling = sibling  # It is sent until the worker has answered.

    @property
    def in_use(self) -> bool:
        return self.request is not None and self.problem is None

    @property
    def is_enough(self) -> bool:
        """Whether far memory takes all that is cold, so that nothing goes to zswap or swap."""
        return self.in_use and not self.crowded

    @property
    def scanning_pages(self) -> bool:
        """While this holds the container is not aged, since that would clear the accessed bits that the scan reads."""
        return self.in_use and self._reading is not None and self._reading.scanning_pages

    @property
    def state(self) -> State | None:
        if not self.in_use:
            return None
        return self._reading.state if self._reading else State.WARMING_UP

    def withdraw(self) -> None:
        """The worker then promotes the container's pages back to DRAM."""
        self.request = self._reading = self.problem = None

    def stop_demoting(self) -> None:
        if self.request:
            self.request = self.request._replace(targets=self.request.targets._replace(may_demote=False))

    def update(
        self, members: Sequence[Cgroup], assignment: Assignment, node: NodeFacts, *, enforce: bool, inside_slo: bool
    ) -> None:
        """Takes the worker's latest reading, and renews the request."""
        settings, targets = assignment.settings, assignment.settings.targets(node.limits)
        self._reading = reading = node.far_readings.get(members[0].path)
        self.problem = (reading.problem or _STUCK) if reading and reading.is_stale(node.now) else None
        tier = next(each for each in node.host.memory_tiers if each.name == Tier.FAR_MEMORY)
        # The NUMA nodes that this container may use can be full while the tier as a whole is not.
        full = reading is not None and reading.state is State.FAR_MEMORY_FULL
        self.crowded = full or tier.room < tier.size * (_ROOMY if self.crowded else _CROWDED)
        max_offload = targets.max_offload
        if settings.halted:  # The 0% that comes with a halt would promote every page, where it must only stop demoting.
            max_offload = self.request.targets.max_offload if self.request else 1.0
        far_targets = FarTargets(
            scalars.fraction(settings.far_access or "0%"),
            *(targets.cold_age, targets.warmup, targets.min_resident, max_offload, assignment.dram_budget),
            may_demote=inside_slo and not settings.halted,
            may_scan_pages=not self.crowded,
        )
        name, track_writes = str(assignment.names), bool(settings.track_writes)
        self.request = FarRequest(name, members, far_targets, enforce, track_writes, self._sibling)
        if reading:
            self._sibling = None

    def add_to(self, reading: Reading, cgroup: Cgroup, topology: numa.Topology) -> Reading:
        """The ceiling is taken out, because the autotuner that reads it has a model of zswap and swap only."""
        if self.request is None:
            return reading
        far_bytes = numa.anon_split(cgroup, topology.far)[1] if self.request.enforce else None
        reading = reading._replace(saved=reading.saved + (far_bytes or 0), far_bytes=far_bytes, ceiling=None)
        if (far := self._reading) and self.in_use:
            cold_age = max(far.cold_age, reading.cold_age if self.crowded else self.request.targets.cold_age)
            return reading._replace(far=far, saveable=far.saveable, cold_age=cold_age)
        return reading
