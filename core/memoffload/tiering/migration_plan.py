"""One round's choice of the regions that rise to DRAM and of those that sink to far memory."""

import math
from collections import deque
from collections.abc import Callable, Sequence

from memoffload.states import State
from memoffload.tiering import multiqueue
from memoffload.tiering.regions import Moves, Region, Stock, Terms

_AIM = 0.8  # Of the SLO.
_LEAST_QUEUE = 2  # With fewer accesses, a region's rank is chance.
_LEAD = 2  # In queues and as a ratio of rates: what a region needs over the one whose place it takes.
_SLACK = 1 / 32  # Of its memory, so that a container that shrinks a little has nothing called back.


def _standing(region: Region) -> tuple[bool, bool, float]:
    return region.often_written, region.rank.count > 0, region.rank.hit_rate


def _is_busier(region: Region, victim: Region) -> bool:
    return region.often_written or region.rank.rate >= _LEAD * victim.rank.rate


def _outranks(region: Region, victim: Region) -> bool:
    return region.often_written or region.rank.queue >= max(victim.rank.queue + _LEAD, _LEAST_QUEUE)


class Exchange:
    def __init__(self, regions: Sequence[Region], terms: Terms, stock: Stock, mixed_rate: float, total: float) -> None:
        """`total` is all of the container's accesses."""
        self._terms, self._stock, self._mixed_rate = terms, stock, mixed_rate
        ranked = sorted(regions, key=_standing)
        self._victims = deque(each for each in ranked if each.near and not each.often_written)
        self._far_regions = [each for each in reversed(ranked) if each.far]
        self._far_accesses = sum(each.far_accesses(mixed_rate) for each in self._far_regions)
        self._slo = terms.far_access * total if terms.far_access < 1 else math.inf
        self._most_far, self._bound = stock.most_far(terms)
        self._sunk = 0  # Net.
        self._bandwidth = stock.bandwidth
        self._sink: dict[Region, None] = {}
        self._rise: dict[Region, None] = {}
        self._obstacle: State | None = None

    def moves(self) -> Moves:
        state = State.OFFLOADING if self._sink else State.SETTLED
        return Moves(self._obstacle or state, tuple(self._sink), tuple(self._rise))

    def raise_due(self) -> None:
        """What the SLO and the bounds call back. They come before the DRAM budget."""
        slack = int((self._stock.near + self._stock.far) * _SLACK) if self._most_far else 0
        breached, beyond = self._far_accesses > self._slo, self._stock.far > self._most_far + slack
        if breached:
            self._obstacle = State.FAR_ACCESS
        for region in self._far_regions if breached or beyond else ():
            for_slo = breached and self._far_accesses > _AIM * self._slo and region.far_accesses(self._mixed_rate)
            if for_slo or (beyond and self._stock.far + self._sunk > self._most_far):
                self._raise(region, budget=None)

    def raise_popular(self, *, written_only: bool) -> None:
        """Under a budget the threshold is lower, since the DRAM is there to be used."""
        budget = self._terms.dram_budget
        least = multiqueue.MIGRATION_QUEUE if budget is None else _LEAST_QUEUE
        for region in self._far_regions:
            popular = region.rank.queue >= least and 2 * region.far_accesses(self._mixed_rate) >= region.accesses
            if region.often_written:
                self._raise(region, None)
            elif written_only or (popular and not self._raise(region, budget)):
                break  # Those that follow are less popular still.

    def sink_idle(self, is_cold: Callable[[Region], bool]) -> None:
        for region in self._victims:
            if region not in self._sink and is_cold(region) and self._may_sink(region):
                self._lower(region)

    def sink_to_budget(self) -> None:
        if (budget := self._terms.dram_budget) is None:
            return
        for region in self._victims:
            if self._stock.near - self._sunk <= budget or self._bandwidth <= 0:
                break
            if region not in self._sink and region not in self._rise:
                if not self._may_sink(region):
                    break
                self._lower(region)

    def _raise(self, region: Region, budget: int | None) -> bool:
        """Where DRAM or the budget is full, it takes the place of less popular regions. False if none is."""
        if self._bandwidth <= 0 or region in self._rise or region in self._sink:
            return True
        room = self._stock.near_room + self._sunk
        if budget is not None:
            room = min(room, max(0, budget - self._stock.near + self._sunk))
        displaced, freed = [], 0
        for victim in self._victims if room < region.far else ():
            if victim in self._sink or victim in self._rise:
                continue
            if not (self._terms.may_sink and _is_busier(region, victim)):
                break
            if not _outranks(region, victim):
                continue  # Its queue lags behind its rate.
            if self._fits(victim, self._sunk + freed - region.far):
                break
            displaced.append(victim)
            if room + (freed := freed + victim.near) >= region.far:
                break
        if room + freed >= region.far:
            for victim in displaced:
                self._lower(victim)
            while self._victims and self._victims[0] in self._sink:
                self._victims.popleft()
            self._rise[region] = None
            self._sunk -= region.far
            self._bandwidth -= region.far
            self._far_accesses -= region.far_accesses(self._mixed_rate)
        return region in self._rise or not self._victims or _is_busier(region, self._victims[0])

    def _fits(self, region: Region, sunk: int) -> State | None:
        if self._stock.far + sunk + region.near > self._most_far:
            return self._bound
        return State.FAR_MEMORY_FULL if sunk + region.near > self._stock.far_room else None

    def _may_sink(self, region: Region) -> bool:
        dearer = self._far_accesses + self._near_accesses(region) > _AIM * self._slo
        obstacle = self._fits(region, self._sunk) or (State.FAR_ACCESS if dearer else None)
        self._obstacle = self._obstacle or obstacle
        return obstacle is None and self._bandwidth > 0 and region not in self._rise

    def _lower(self, region: Region) -> None:
        self._sink[region] = None
        self._sunk += region.near
        self._bandwidth -= region.near
        self._far_accesses += self._near_accesses(region)

    def _near_accesses(self, region: Region) -> float:
        return region.accesses - region.far_accesses(self._mixed_rate)
