"""Chooses which of a process's huge pages to split. A *range* is the number of an aligned 2Mi of its addresses.

One used byte makes a whole huge page look used, and only a split shows how much of it is idle. So one range
of each group of neighbours is split first, and one small page of it is offloaded as a *trial page*. If that stays out,
the rest of the group is split too. A range whose trial pages all come back is in use throughout, and is joined again.

Every split range gets a trial page, because khugepaged leaves a range alone only if a page of it is in swap.
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

from memoffload.control.parameters import Parameters


class _Trials(NamedTuple):
    made: int = 0
    latest: float = -math.inf


class Changes(NamedTuple):
    split: list[int]
    join: list[int]


class SplitPlanner:
    """Its methods are given each range that could be huge, and whether any of that range's pages is in swap."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._split: dict[int, _Trials] = {}
        self._hot_until: dict[int, float] = {}

    @property
    def split_ranges(self) -> list[int]:
        return list(self._split)

    def before_aging(self, has_swapped: Mapping[int, bool], proven_after: float, now: float) -> Changes:
        """The parts of a used huge page all look used, so they are split just before an aging clears their bits."""
        parameters, changes = self._parameters, Changes([], [])
        self._split = {number: each for number, each in self._split.items() if number in has_swapped}
        self._hot_until = {number: until for number, until in self._hot_until.items() if now < until}
        for number, trials in list(self._split.items()):
            if trials.made >= parameters.most_trial_pages and not has_swapped[number]:
                del self._split[number]
                self._hot_until[number] = now + parameters.backoff.longest
                changes.join.append(number)
        proven_before = now - proven_after
        for _, neighbours in itertools.groupby(sorted(has_swapped), lambda number: number // parameters.split_group):
            group = list(neighbours)
            pays = any(has_swapped[n] and self._split.get(n, _Trials()).latest <= proven_before for n in group)
            for number in group if pays else [group[len(group) // 2]]:
                # A range that is split already is listed again, because khugepaged may have joined it.
                if not has_swapped[number] and number not in self._hot_until:
                    self._split.setdefault(number, _Trials())
                    changes.split.append(number)
        return changes

    def for_trial_pages(self, has_swapped: Mapping[int, bool], most: int, now: float) -> list[int]:
        """The ranges of which one page is to be offloaded now."""
        wanting = [
            number
            for number, trials in self._split.items()
            if has_swapped.get(number) is False and trials.made < self._parameters.most_trial_pages
        ][:most]
        for number in wanting:
            self._split[number] = _Trials(self._split[number].made + 1, now)
        return wanting
