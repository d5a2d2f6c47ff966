"""A container's side of the far-memory tier: what it asks of the keeper, and how that bears on the tiers below."""

from collections.abc import Sequence

from memoffload.api import scalars
from memoffload.control import law as law_
from memoffload.profiles import SiblingProfile
from memoffload.states import OVER_AN_SLO, State
from memoffload.tiering.regions import FarTargets
from memoffload.tiers import Tier
from memoffload_agent import report
from memoffload_agent.far.messages import FarReading, FarRequest
from memoffload_agent.kernel import cgroup as cgroup_
from memoffload_agent.kernel import numa
from memoffload_agent.node_view import NodeView

# Compressed pages take DRAM, so the tiers below only keep some far memory free: from the first share to the second.
_CROWDED, _ROOMY = 0.05, 0.15
_LOUDER = (*OVER_AN_SLO, State.NODE_PRESSURE, State.MEMORY_LIMIT, State.OBSERVING)
_STUCK = "a move of pages or DAMON does not return; look for a process that is stuck in the kernel"


class Seat:
    def __init__(self) -> None:
        self.wish: FarRequest | None = None
        self.reading: FarReading | None = None
        self.problem: str | None = None
        self.heritage: SiblingProfile | None = None  # Until the keeper has taken it.
        self._crowded = False

    @property
    def in_use(self) -> bool:
        return self.wish is not None and self.problem is None

    @property
    def is_enough(self) -> bool:
        """Then the tiers below rest."""
        return self.in_use and not self._crowded

    @property
    def sieving(self) -> bool:
        """An aging would clear the accessed bits that the sieve reads."""
        return self.in_use and self.reading is not None and self.reading.scanning_pages

    def leave(self) -> None:
        self.wish = self.reading = self.problem = None

    def hold(self) -> None:
        """While the container cannot be read, nothing more of it sinks."""
        if self.wish:
            self.wish = self.wish._replace(targets=self.wish.targets._replace(may_demote=False))

    def take(
        self, members: Sequence[cgroup_.Cgroup], target: report.Target, law: law_.Law, node: NodeView, *, enforce: bool
    ) -> None:
        settings, targets = target.settings, target.settings.targets(node.limits)
        slo = scalars.fraction(settings.far_access or "0%")
        bounds = targets.cold_age, targets.warmup, targets.min_resident, targets.max_offload
        self.reading = node.far_readings.get(members[0].path)
        self.problem = (self.reading.problem or _STUCK) if self.reading and self.reading.is_stale(node.now) else None
        tier = next(each for each in node.host.memory_tiers if each.name == Tier.FAR_MEMORY)
        # The nodes that it may use can be full while the tier is not.
        full = self.reading is not None and self.reading.state is State.FAR_MEMORY_FULL
        self._crowded = full or tier.room < tier.size * (_ROOMY if self._crowded else _CROWDED)
        terms = FarTargets(
            slo, *bounds, target.dram_budget, may_demote=law.inside_slo, may_scan_pages=not self._crowded
        )
        heritage, self.heritage = self.heritage, None if self.reading else self.heritage
        self.wish = FarRequest(str(target.names), members, terms, enforce, bool(settings.track_writes), heritage)

    def state(self, of_the_law: State) -> State:
        if not self.in_use or of_the_law in _LOUDER or (self._crowded and of_the_law is State.OFFLOADING):
            return of_the_law
        return self.reading.state if self.reading else State.WARMING_UP

    def add_to(self, reading: report.Reading, cgroup: cgroup_.Cgroup, topology: numa.Topology) -> report.Reading:
        """The autotuner's model is of the tiers that fault, so it is given no ceiling to work with."""
        if self.wish is None:
            return reading
        far = numa.anon_split(cgroup, topology.far)[1] if self.wish.enforce else None
        reading = reading._replace(saved=reading.saved + (far or 0), far=far, ceiling=None)
        if self.reading and self.in_use:
            cold_age = max(self.reading.cold_age, reading.cold_age if self._crowded else self.wish.targets.cold_age)
            return reading._replace(placement=self.reading, saveable=self.reading.saveable, cold_age=cold_age)
        return reading
