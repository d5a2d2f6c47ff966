"""Two tests of whether ranking pays: how many migrations were bad, and whether the accesses have any locality."""

import math
import operator
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from memoffload.tiering import multiqueue
from memoffload.tiering.regions import Moves, Region

# There are too many bad migrations once they pass both of these shares.
_MAX_BAD_OF_MIGRATED = 0.25
_MAX_BAD_OF_CONTAINER = 0.05
_WATCHED_LIFETIMES = 0.5  # How long after its migration a region is watched.
_MIN_OF_EXPECTED_RATE = 0.25  # A promoted region must keep this share of the hit rate for which it was promoted.

_CORE_SHARE = 0.1  # The hot core is this most popular share of the memory.
_MIN_USED_SHARE = 0.5  # Unused memory is left out of the halves only while more than this share is in use.
# Access is uniform while the hits of the core and of the upper half stay below these shares of both halves' hits.
_UNIFORM_CORE, _UNIFORM_UPPER = 0.7, 0.55
_UNUSED_RATE = 0.01  # This and the next are hits a second.
_ALWAYS_IN_USE_RATE = 0.5 / multiqueue.SAMPLE_INTERVAL
_MIN_HITS = 600
_MIN_ROUNDS, _MAX_ROUNDS = 4, 64


@dataclass(slots=True)
class _RecentMigration:
    size: int
    expected_rate: float | None  # The hit rate for which it was promoted: zero if for its writes, and None if demoted.
    seconds: float = 0.0
    hits: int = 0


class BadMigrations:
    """A migration is bad if the region was promoted and then hardly used, or if it was soon reversed."""

    def __init__(self) -> None:
        self._migrated = self._bad = 0.0  # Bytes, as decaying sums.
        self._recent: dict[Region, _RecentMigration] = {}
        self.total_bytes = 0

    def too_many(self, container_size: int) -> bool:
        return self._bad > max(self._migrated * _MAX_BAD_OF_MIGRATED, container_size * _MAX_BAD_OF_CONTAINER)

    @property
    def promoted_hit_rate(self) -> float:
        """The mean of the regions that were lately promoted for their popularity, since they were."""
        promoted = [each for each in self._recent.values() if each.expected_rate and each.seconds]
        return sum(each.hits for each in promoted) / sum(each.seconds for each in promoted) if promoted else 0.0

    def reset(self) -> None:
        self._migrated, self._bad, self._recent = 0.0, 0.0, {}

    def watch(self, moves: Moves) -> None:
        """Call it before the moves are carried out."""
        for region in moves.promote:
            if (recent := self._recent.get(region)) and recent.expected_rate is None:
                self._count_bad(recent)
            # Regions are picked for their high counts, so chance has mostly raised those.
            expected = 0.0 if region.often_written else max(0.0, region.rank.hit_rate - region.rank.hit_rate_error)
            self._recent[region] = _RecentMigration(region.far, expected)
        for region in moves.demote:
            if (recent := self._recent.get(region)) and recent.expected_rate:
                self._count_bad(recent)
            self._recent[region] = _RecentMigration(region.dram, None)
        self._migrated += sum(self._recent[region].size for region in (*moves.promote, *moves.demote))

    def observe(self, regions: Sequence[Region], hits: Sequence[int], seconds: float, lifetime: float) -> None:
        decay = math.exp(-seconds / lifetime)
        self._migrated, self._bad = self._migrated * decay, self._bad * decay
        counts = dict(zip(regions, hits, strict=True)) if self._recent else {}
        for region, recent in list(self._recent.items()):
            recent.seconds, recent.hits = recent.seconds + seconds, recent.hits + counts.get(region, 0)
            if recent.seconds >= lifetime * _WATCHED_LIFETIMES:
                del self._recent[region]
                if recent.expected_rate and recent.hits < recent.expected_rate * recent.seconds * _MIN_OF_EXPECTED_RATE:
                    self._count_bad(recent)

    def _count_bad(self, migration: _RecentMigration) -> None:
        self._bad += migration.size
        self.total_bytes += migration.size


class _RoundHits(NamedTuple):
    seconds: float
    hits: int
    core: int  # This and the next two are hits weighted by the size of their regions.
    upper: int
    lower: int


class Locality:
    """Tests the ranking against the accesses that follow it. With no locality, its upper half gets half of them.

    Every program has a hot core and some memory that it never uses. Neither makes the rest worth ranking, so the two
    halves are of the memory between them.
    """

    def __init__(self) -> None:
        self._rounds: deque[_RoundHits] = deque()

    def reset(self) -> None:
        self._rounds.clear()

    def observe(self, regions: Sequence[Region], hits: Sequence[int], seconds: float, window: float) -> None:
        """Call it before these hits are added to the regions' ranks."""
        rows = [(each.rank.hit_rate, len(each.span), count) for each, count in zip(regions, hits, strict=True)]
        rows.sort(key=operator.itemgetter(0), reverse=True)
        total, used = sum(size for _, size, _ in rows), sum(size for rate, size, _ in rows if rate > _UNUSED_RATE)
        core_end, passed, parts = total * _CORE_SHARE, 0, [0, 0, 0]
        upper_end = (core_end + (used if used > total * _MIN_USED_SHARE else total)) / 2
        counted = 0
        for rate, size, count in rows:
            if rate < _ALWAYS_IN_USE_RATE or passed >= core_end:
                parts[(passed >= core_end) + (passed >= upper_end)] += count * size
                counted += count
            passed += size
        self._rounds.append(_RoundHits(seconds, counted, *parts))
        while len(self._rounds) > _MAX_ROUNDS or _is_enough_evidence(list(self._rounds)[1:], window):
            self._rounds.popleft()

    def is_absent(self, window: float) -> bool:
        if not _is_enough_evidence(self._rounds, window):
            return False
        _, _, core, upper, lower = map(sum, zip(*self._rounds, strict=True))
        return core < _UNIFORM_CORE * (upper + lower) and upper < _UNIFORM_UPPER * (upper + lower)


def _is_enough_evidence(rounds: Sequence[_RoundHits], window: float) -> bool:
    seconds, hits = sum(each.seconds for each in rounds), sum(each.hits for each in rounds)
    return len(rounds) >= _MIN_ROUNDS and seconds >= window and hits >= _MIN_HITS
