"""When idle anonymous memory was last used, which the kernel forgets as it merges generations or evicts a page.

The kernel says how much memory was used again, but not which pages. The most recently used pages are assumed to be
used again first. That can only understate an age, and the scan at the next longer cold age corrects it.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

Place = Literal["resident", "offloaded"]


@dataclass(slots=True)
class AgeBucket:
    """Memory that was last used between two moments."""

    earliest: float
    latest: float
    resident: int
    offloaded: int


class Reaccess(NamedTuple):
    """Memory that was used again after it had been idle for `age` seconds or more."""

    age: float
    size: int


class AgeBuckets:
    def __init__(self, most: int) -> None:
        self._most = most
        self.all: list[AgeBucket] = []  # Oldest first.

    def total(self, place: Place) -> int:
        return sum(getattr(bucket, place) for bucket in self.all)

    def add(self, bucket: AgeBucket, now: float) -> None:
        self.all = sorted(
            (each for each in (*self.all, bucket) if each.resident or each.offloaded), key=lambda each: each.latest
        )
        if len(self.all) > self._most:
            # Merging loses the least in the two neighbours whose ages have the smallest ratio.
            older, newer = min(
                itertools.pairwise(self.all), key=lambda pair: (now - pair[0].earliest) / (now - pair[1].latest + 1)
            )
            self.all.remove(older)
            newer.earliest = min(older.earliest, newer.earliest)
            newer.resident += older.resident
            newer.offloaded += older.offloaded

    def shrink_to(self, place: Place, size: int) -> None:
        """Nothing tells the age of memory that the container has freed, so every bucket loses the same share."""
        total = self.total(place)
        if total > size:
            for bucket in self.all:
                setattr(bucket, place, getattr(bucket, place) * size // total)

    def offload(self, size: int, idle_since: float, now: float) -> None:
        """The kernel takes from its oldest generation in no order of age, so every old bucket gives the same share."""
        eligible = [bucket for bucket in self.all if bucket.latest <= idle_since]
        total = sum(bucket.resident for bucket in eligible)
        for bucket in eligible if total else ():
            moved = bucket.resident * min(size, total) // total
            bucket.resident -= moved
            bucket.offloaded += moved
        if size > total:
            self.add(AgeBucket(idle_since, idle_since, 0, size - total), now)

    def remove_reaccessed(self, place: Place, size: int, moment: float) -> list[Reaccess]:
        """Takes memory that was used at `moment` out of the youngest buckets, and returns how old it was."""
        found = []
        for bucket in reversed(self.all):
            if taken := min(size, getattr(bucket, place)):
                setattr(bucket, place, getattr(bucket, place) - taken)
                found.append(Reaccess(moment - bucket.latest, taken))
                size -= taken
        return found

    def idle_for(self, age: float, now: float) -> int:
        """The memory that has been idle that long. Inside a bucket, each doubling of age is assumed to hold as much."""
        total = 0.0
        for bucket in self.all:
            least, most = now - bucket.latest, now - bucket.earliest
            if least >= age:
                total += bucket.resident + bucket.offloaded
            elif most > age and least > 0:
                total += (bucket.resident + bucket.offloaded) * math.log(most / age) / math.log(most / least)
        return round(total)

    def median_last_use(self) -> float:
        """The moment since which over half of the resident idle memory has been idle. Infinite if there is none."""
        half, older = self.total("resident") / 2, 0
        for bucket in self.all:
            older += bucket.resident
            if older > half:
                return bucket.latest
        return math.inf
