"""Whether ranking pays: the count of bad migrations, and whether any region is more popular than another."""

import math
import operator
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from memoffload.tiering import multiqueue
from memoffload.tiering.regions import Moves, Region

_MOST_BAD = 0.25  # Of what was moved.
_NOTABLE = 0.05  # Of the container.
_REPAID = 0.25  # Of the rate for which a region rose.
_EVEN = 0.55
_CORE, _MOST_OF_CORE = 0.1, 0.7  # Its share of the memory, and its accesses over those of the rest.
_UNUSED = 0.01  # Hits a second.
_ALWAYS_IN_USE = 0.5 / multiqueue.FILTER
_ENOUGH_HITS = 600
_ENOUGH_ROUNDS, _MOST_ROUNDS = 4, 64


@dataclass(slots=True)
class _Trial:
    size: int
    promised: float | None  # The hit rate of one that rose.
    seconds: float = 0.0
    hits: int = 0


class Migrations:
    """A bad one rose and was then hardly used, or sank and had to come straight back."""

    def __init__(self) -> None:
        self._moved = self._bad = 0.0
        self._trials: dict[Region, _Trial] = {}
        self.bad_bytes = 0  # A running total.

    def too_many_bad(self, size: int) -> bool:
        return self._bad > max(self._moved * _MOST_BAD, size * _NOTABLE)

    def forget(self) -> None:
        self._moved, self._bad, self._trials = 0.0, 0.0, {}

    def note(self, moves: Moves) -> None:
        for region in moves.rise:
            if (trial := self._trials.get(region)) and trial.promised is None:
                self._count_bad(trial)
            self._trials[region] = _Trial(region.far, 0.0 if region.often_written else region.rank.hit_rate)
        for region in moves.sink:
            if (trial := self._trials.get(region)) and trial.promised:
                self._count_bad(trial)
            self._trials[region] = _Trial(region.near, None)
        self._moved += sum(self._trials[region].size for region in (*moves.rise, *moves.sink))

    def observe(self, regions: Sequence[Region], hits: Sequence[int], seconds: float, lifetime: float) -> None:
        kept = math.exp(-seconds / lifetime)
        self._moved, self._bad = self._moved * kept, self._bad * kept
        counts = dict(zip(regions, hits, strict=True)) if self._trials else {}
        for region, trial in list(self._trials.items()):
            trial.seconds, trial.hits = trial.seconds + seconds, trial.hits + counts.get(region, 0)
            if trial.seconds >= lifetime / 2:
                del self._trials[region]
                if trial.promised and trial.hits < trial.promised * trial.seconds * _REPAID:
                    self._count_bad(trial)

    def _count_bad(self, trial: _Trial) -> None:
        self._bad += trial.size
        self.bad_bytes += trial.size


class _Round(NamedTuple):
    seconds: float
    hits: int
    core: int  # This and the next two are hits weighed by size.
    upper: int
    lower: int


class Locality:
    """Tests the ranking on the accesses that follow it: with none to be had, its upper half gets half of them.

    Every program has a hot core and some memory that it never uses. Neither makes the rest worth ranking.
    """

    def __init__(self) -> None:
        self._rounds: deque[_Round] = deque()

    def forget(self) -> None:
        self._rounds.clear()

    def observe(self, regions: Sequence[Region], hits: Sequence[int], seconds: float, span: float) -> None:
        """Call it before the regions have heard of these hits."""
        rows = [(each.rank.hit_rate, len(each.span), count) for each, count in zip(regions, hits, strict=True)]
        rows.sort(key=operator.itemgetter(0), reverse=True)
        total, used = sum(size for _, size, _ in rows), sum(size for rate, size, _ in rows if rate > _UNUSED)
        core, passed, parts = total * _CORE, 0, [0, 0, 0]
        middle = (core + (used if 2 * used > total else total)) / 2
        counted = 0
        for rate, size, count in rows:
            if rate < _ALWAYS_IN_USE or passed >= core:
                parts[(passed >= core) + (passed >= middle)] += count * size
                counted += count
            passed += size
        self._rounds.append(_Round(seconds, counted, *parts))
        while len(self._rounds) > _MOST_ROUNDS or _tells(list(self._rounds)[1:], span):
            self._rounds.popleft()

    def is_absent(self, span: float) -> bool:
        if not _tells(self._rounds, span):
            return False
        _, _, core, upper, lower = map(sum, zip(*self._rounds, strict=True))
        return core < _MOST_OF_CORE * (upper + lower) and upper < _EVEN * (upper + lower)


def _tells(rounds: Sequence[_Round], span: float) -> bool:
    seconds, hits = sum(each.seconds for each in rounds), sum(each.hits for each in rounds)
    return len(rounds) >= _ENOUGH_ROUNDS and seconds >= span and hits >= _ENOUGH_HITS
