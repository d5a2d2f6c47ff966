"""Whether ranking pays: the count of bad migrations, and whether any region is more popular than another."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from memoffload.tiering.regions import Moves, Region

_MOST_BAD = 0.25  # Of what was moved.
_NOTABLE = 0.05  # Of the container.
_REPAID = 0.25  # Of the rate for which a region rose.
_EVEN = 0.6
_ENOUGH_HITS = 200
_ENOUGH_ROUNDS = 4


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


class Locality:
    """Tests the ranking on the accesses that follow it: with none to be had, its upper half gets half of them."""

    def __init__(self) -> None:
        self._rounds: deque[tuple[float, int, float, float]] = deque()

    def forget(self) -> None:
        self._rounds.clear()

    def observe(self, regions: Sequence[Region], hits: Sequence[int], seconds: float, span: float) -> None:
        """Call it before the regions have heard of these hits."""
        half, upper, everywhere = sum(len(each.span) for each in regions) / 2, 0.0, 0.0
        for region, count in sorted(zip(regions, hits, strict=True), key=lambda pair: -pair[0].rank.hit_rate):
            upper += count * max(0, min(half, len(region.span)))
            everywhere += count * len(region.span)
            half -= len(region.span)
        self._rounds.append((seconds, sum(hits), upper, everywhere))
        while len(self._rounds) > _ENOUGH_ROUNDS and self._total(0) - self._rounds[0][0] >= span:
            self._rounds.popleft()

    def is_absent(self, span: float) -> bool:
        enough = len(self._rounds) >= _ENOUGH_ROUNDS and self._total(0) >= span and self._total(1) >= _ENOUGH_HITS
        return enough and self._total(2) < _EVEN * self._total(3)

    def _total(self, column: int) -> float:
        return sum(each[column] for each in self._rounds)
