"""One round's choice of the regions to promote to DRAM and of those to demote to far memory."""

import math
from collections import deque
from collections.abc import Callable, Sequence

from memoffload.states import State
from memoffload.tiering import multiqueue
from memoffload.tiering.regions import FarTargets, Moves, Region, TierUsage

_SETPOINT = 0.8  # The share of the SLO at which demotion stops.
_MIN_QUEUE = 1  # Below this queue a region has a single hit, which may be a stray access.
# To take a victim's place in DRAM, a region must be this many times as busy, and ahead by more than chance explains.
_LEAD_IN_RATE = 1.5
_MIN_FAR_SHARE = 0.5  # A region is promoted for its popularity only if its far pages get this share of its accesses.
# The share of its memory by which a container may pass a bound, so that shrinking a little promotes nothing.
_BOUND_SLACK = 1 / 32


def _popularity(region: Region) -> tuple[bool, bool, float]:
    return region.often_written, region.rank.count > 0, region.rank.hit_rate


def _is_busier(region: Region, victim: Region) -> bool:
    return region.often_written or region.rank.rate >= _LEAD_IN_RATE * victim.rank.rate


def _outranks(region: Region, victim: Region) -> bool:
    chance = math.hypot(region.rank.hit_rate_error, victim.rank.hit_rate_error)
    return region.often_written or region.rank.hit_rate - victim.rank.hit_rate > chance


class MigrationPlan:
    """Each public method adds moves, inside the room and the bandwidth that the earlier calls have left."""

    def __init__(
        self, regions: Sequence[Region], targets: FarTargets, usage: TierUsage, mixed_rate: float, accesses: float
    ) -> None:
        """`accesses` are those of the whole container."""
        self._targets, self._usage, self._mixed_rate = targets, usage, mixed_rate
        ranked = sorted(regions, key=_popularity)
        self._victims = deque(each for each in ranked if each.dram and not each.often_written)  # Least popular first.
        self._far_regions = [each for each in reversed(ranked) if each.far]  # Most popular first.
        self._far_accesses = sum(each.far_accesses(mixed_rate) for each in self._far_regions)
        self._slo = targets.far_access * accesses if targets.far_access < 1 else math.inf
        self._max_far, self._tightest_bound = usage.max_far(targets)
        self._net_demoted = 0
        self._bandwidth = usage.bandwidth
        self._to_demote: dict[Region, None] = {}  # This and the next are ordered sets.
        self._to_promote: dict[Region, None] = {}
        self._blocked_by: State | None = None

    def moves(self) -> Moves:
        state = State.OFFLOADING if self._to_demote else State.SETTLED
        return Moves(self._blocked_by or state, tuple(self._to_demote), tuple(self._to_promote))

    def promote_required(self) -> None:
        """Promotes what the SLO, `minResident` and `maxOffload` require. They come before the DRAM budget."""
        slack = int(self._usage.resident * _BOUND_SLACK) if self._max_far else 0
        over_slo, over_bound = self._far_accesses > self._slo, self._usage.far > self._max_far + slack
        if over_slo:
            self._blocked_by = State.FAR_ACCESS
        for region in self._far_regions if over_slo or over_bound else ():
            for_slo = over_slo and self._far_accesses > _SETPOINT * self._slo and region.far_accesses(self._mixed_rate)
            if for_slo or (over_bound and self._usage.far + self._net_demoted > self._max_far):
                self._promote(region, budget=None)

    def promote_popular(self, *, written_only: bool) -> None:
        """Under a DRAM budget a lower queue is enough, since the budget is there to be used."""
        budget = self._targets.dram_budget
        min_queue = multiqueue.MIGRATION_QUEUE if budget is None else _MIN_QUEUE
        for region in self._far_regions:
            popular = (
                region.rank.queue >= min_queue
                and region.far_accesses(self._mixed_rate) >= _MIN_FAR_SHARE * region.accesses
            )
            if region.often_written:
                self._promote(region, None)
            elif written_only or (popular and not self._promote(region, budget)):
                break  # The regions that follow are less popular still.

    def demote_cold(self, is_cold: Callable[[Region], bool]) -> None:
        for region in self._victims:
            if region not in self._to_demote and is_cold(region) and self._may_demote(region):
                self._demote(region)

    def demote_to_budget(self) -> None:
        if (budget := self._targets.dram_budget) is None:
            return
        for region in self._victims:
            if self._usage.dram - self._net_demoted <= budget or self._bandwidth <= 0:
                break
            if not self._is_planned(region):
                if not self._may_demote(region):
                    break
                self._demote(region)

    def _is_planned(self, region: Region) -> bool:
        return region in self._to_demote or region in self._to_promote

    def _promote(self, region: Region, budget: int | None) -> bool:
        """Where DRAM or the budget is full, the region takes the place of less popular ones.

        Returns False if it stays in far memory because it is not busier than any victim.
        """
        if self._bandwidth <= 0 or self._is_planned(region):
            return True
        room = self._usage.dram_room + self._net_demoted
        if budget is not None:
            room = min(room, max(0, budget - self._usage.dram + self._net_demoted))
        displaced, freed = [], 0
        for victim in self._victims if room < region.far else ():
            if self._is_planned(victim):
                continue
            if not (self._targets.may_demote and _is_busier(region, victim)):
                break
            if not _outranks(region, victim):
                continue  # A later victim may have been sampled for longer, so that its rate is more certain.
            if self._exceeded_limit(victim, self._net_demoted + freed - region.far):
                break
            displaced.append(victim)
            if room + (freed := freed + victim.dram) >= region.far:
                break
        if room + freed >= region.far:
            for victim in displaced:
                self._demote(victim)
            while self._victims and self._victims[0] in self._to_demote:
                self._victims.popleft()
            self._to_promote[region] = None
            self._net_demoted -= region.far
            self._bandwidth -= region.far
            self._far_accesses -= region.far_accesses(self._mixed_rate)
        return region in self._to_promote or not self._victims or _is_busier(region, self._victims[0])

    def _exceeded_limit(self, region: Region, net_demoted: int) -> State | None:
        """The limit on far memory that demoting this region would exceed, after `net_demoted` other bytes."""
        if self._usage.far + net_demoted + region.dram > self._max_far:
            return self._tightest_bound
        return State.FAR_MEMORY_FULL if net_demoted + region.dram > self._usage.far_room else None

    def _may_demote(self, region: Region) -> bool:
        """The first reason for a refusal becomes the round's state."""
        over_setpoint = self._far_accesses + self._dram_accesses(region) > _SETPOINT * self._slo
        blocked_by = self._exceeded_limit(region, self._net_demoted) or (State.FAR_ACCESS if over_setpoint else None)
        self._blocked_by = self._blocked_by or blocked_by
        return blocked_by is None and self._bandwidth > 0 and region not in self._to_promote

    def _demote(self, region: Region) -> None:
        self._to_demote[region] = None
        self._net_demoted += region.dram
        self._bandwidth -= region.dram
        self._far_accesses += self._dram_accesses(region)

    def _dram_accesses(self, region: Region) -> float:
        return region.accesses - region.far_accesses(self._mixed_rate)
