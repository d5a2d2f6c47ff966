"""When idle anonymous memory was last used, which the kernel forgets as it merges generations or evicts a page.

The kernel says how much came back and not which pages. The most recently used are assumed to return first. That can
only understate an age, and the survey at the next longer cold age corrects it.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

_MOST_COHORTS = 24
Place = Literal["resident", "offloaded"]


@dataclass(slots=True)
class Cohort:
    """Memory that was last used between two moments."""

    earliest: float
    latest: float
    resident: int
    offloaded: int


class Return(NamedTuple):
    age: float  # At least.
    size: int


class Cohorts:
    def __init__(self) -> None:
        self.all: list[Cohort] = []  # Oldest first.

    def total(self, place: Place) -> int:
        return sum(getattr(cohort, place) for cohort in self.all)

    def add(self, cohort: Cohort, now: float) -> None:
        self.all = sorted(
            (each for each in (*self.all, cohort) if each.resident or each.offloaded), key=lambda each: each.latest
        )
        if len(self.all) > _MOST_COHORTS:
            # The two that span the least, for their age, lose the least by being one.
            older, newer = min(
                itertools.pairwise(self.all), key=lambda pair: (now - pair[0].earliest) / (now - pair[1].latest + 1)
            )
            self.all.remove(older)
            newer.earliest = min(older.earliest, newer.earliest)
            newer.resident += older.resident
            newer.offloaded += older.offloaded

    def shrink_to(self, place: Place, size: int) -> None:
        """For memory that was freed, whose age nothing tells."""
        total = self.total(place)
        if total > size:
            for cohort in self.all:
                setattr(cohort, place, getattr(cohort, place) * size // total)

    def offload(self, size: int, idle_since: float, now: float) -> None:
        """The kernel takes from its oldest generation in no order of age."""
        eligible = [cohort for cohort in self.all if cohort.latest <= idle_since]
        total = sum(cohort.resident for cohort in eligible)
        for cohort in eligible if total else ():
            moved = cohort.resident * min(size, total) // total
            cohort.resident -= moved
            cohort.offloaded += moved
        if size > total:
            self.add(Cohort(idle_since, idle_since, 0, size - total), now)

    def take_back(self, place: Place, size: int, moment: float) -> list[Return]:
        returns = []
        for cohort in reversed(self.all):
            if taken := min(size, getattr(cohort, place)):
                setattr(cohort, place, getattr(cohort, place) - taken)
                returns.append(Return(moment - cohort.latest, taken))
                size -= taken
        return returns

    def idle_for(self, age: float, now: float) -> int:
        """Within a cohort, each doubling of age is taken to hold as much as the one before."""
        total = 0.0
        for cohort in self.all:
            least, most = now - cohort.latest, now - cohort.earliest
            if least >= age:
                total += cohort.resident + cohort.offloaded
            elif most > age and least > 0:
                total += (cohort.resident + cohort.offloaded) * math.log(most / age) / math.log(most / least)
        return round(total)
