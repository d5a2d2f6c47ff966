"""One cgroup's pages under a model of Linux 6.12: four generations of ordered lists, huge pages, zswap and PSI."""

import dataclasses
import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from bench.simulator.pages import Pages
from memoffload.control.actions import Outcome, PassOver, ReclaimBlind, ReclaimIdle, Step
from memoffload.control.observations import Ages, Generation, Memory
from memoffload.units import HUGE_PAGE, MIN_STEP, PAGE

Indices = NDArray[np.intp]
PAGES_A_MIB = (1 << 20) // PAGE
SMALL_IN_HUGE = HUGE_PAGE // PAGE
_BATCH = MIN_STEP // PAGE
# The seconds for which a refault stalls: as measured in a guest that was short of CPU, and as guessed for hardware.
LONG_STALL, SHORT_STALL = 0.0018, 0.00002
# khugepaged's defaults. It serves this container alone here, which is the worst case.
_KHUGEPAGED_A_SECOND = 0.8
_KHUGEPAGED_MOST_SWAPPED = 64


class Kernel:
    def __init__(self, groups: Sequence[Pages], *, has_ages: bool, seed: int) -> None:
        self.has_ages, self.random = has_ages, np.random.default_rng(seed)
        self.groups: list[Pages] = []
        self.members: list[Indices] = []
        self.file = self.refused = self.may_be_huge = self.used = self.out = self.huge = np.zeros(0, bool)
        # An aging only marks a used page with its new generation. The page changes lists when it is next looked at.
        self.generation = self.on_list = np.zeros(0, int)
        self.position = self.last_used = np.zeros(0)  # Reclaim takes the lowest position of a list first.
        self.youngest, self.now, self.stall = 0, 0.0, 0.0
        self.to_disk = False  # Reclaim then scans a page twice, and the agent cannot count referenced ones.
        self.takes_cache_first = False  # A step for anonymous memory then drops file cache while there is any.
        self.stall_a_refault = SHORT_STALL
        self.births = deque([-1.0] * 4, maxlen=4)
        self.refaulted_anon = self.refaulted_file = 0
        # As from Linux 6.14: the pages that were found used once, and those that have ever been moved for their use.
        self.moves_at_second_use = False
        self.seen_once = self.was_moved = np.zeros(0, bool)
        self._positions = 0.0
        for part in sorted({each.part for each in groups}):
            self._allocate([each for each in groups if each.part == part])
        order = [next(n for n, each in enumerate(self.groups) if each is group) for group in groups]
        self.groups, self.members = list(groups), [self.members[n] for n in order]

    def _allocate(self, groups: Sequence[Pages]) -> None:
        owner = self.random.permutation(np.repeat(range(len(groups)), [int(g.mib * PAGES_A_MIB) for g in groups]))
        start, count = len(self.out), len(owner)
        self.groups += groups
        self.members += [start + np.flatnonzero(owner == index) for index in range(len(groups))]
        file = np.array([each.file for each in groups])[owner]
        generation = self.youngest - 2 * file  # New cache starts in the second oldest.
        huge = np.full(count, any(each.huge for each in groups))
        assert not huge.any() or start % SMALL_IN_HUGE == count % SMALL_IN_HUGE == 0, "huge pages must be whole"
        new = {
            "file": file,
            "refused": ~np.array([each.compressible for each in groups])[owner],
            "may_be_huge": huge,
            "huge": huge,
            "generation": generation,
            "on_list": generation,
            "position": self._next_positions(count),
            "last_used": self.now,
            "used": True,
            **dict.fromkeys(("out", "seen_once", "was_moved"), False),
        }
        for name, value in new.items():
            setattr(self, name, np.append(getattr(self, name), np.broadcast_to(value, count)))

    def size(self, pages: NDArray[np.bool_]) -> int:
        return int(np.count_nonzero(pages)) * PAGE

    def working_set(self, seconds: float) -> int:
        """As accessed bits would show it in a copy that nothing manages, and whose huge pages are whole."""
        used = self.now - self.last_used < seconds
        huge = used[self.may_be_huge].reshape(-1, SMALL_IN_HUGE).any(1)
        return self.size(used[~self.may_be_huge]) + self.size(huge) * SMALL_IN_HUGE

    # The workload.

    def use(self, seconds: float) -> None:
        before, self.now = self.now, self.now + seconds
        for group, pages in zip(self.groups, self.members, strict=True):
            if not group.during[0] <= before < group.during[1]:
                continue
            is_due = (self.now + group.phase) // group.period != (before + group.phase) // group.period
            if is_due or any(before < each <= self.now for each in group.at):
                self.touch(pages)
            elif math.isfinite(group.gap):
                count = self.random.poisson(len(pages) * seconds / group.gap)
                self.touch(np.unique(pages[self.random.integers(len(pages), size=count)]))
            if self.now // group.forked != before // group.forked:
                self._refault(pages[self.out[pages]])
        if len(ranges := np.flatnonzero(self.may_be_huge[::SMALL_IN_HUGE])):
            for turn in range(int(before * _KHUGEPAGED_A_SECOND), int(self.now * _KHUGEPAGED_A_SECOND)):
                self._khugepaged(int(ranges[turn % len(ranges)]))

    def touch(self, pages: Indices) -> None:
        self.used[pages], self.last_used[pages] = True, self.now
        self._refault(pages[self.out[pages]])

    def _refault(self, pages: Indices) -> None:
        if len(pages):
            self.out[pages] = False
            self._activate(pages)
            self.refaulted_file += self.size(self.file[pages])
            self.refaulted_anon += self.size(~self.file[pages])
            self.stall += len(pages) * self.stall_a_refault

    # Huge pages. A range is the number of an aligned 2Mi.

    def pages_of(self, number: int) -> slice:
        return slice(number * SMALL_IN_HUGE, (number + 1) * SMALL_IN_HUGE)

    def has_swapped(self) -> dict[int, bool]:
        ranges = np.flatnonzero(self.may_be_huge[::SMALL_IN_HUGE])
        return {number: bool(self.out[self.pages_of(number)].any()) for number in ranges.tolist()}

    def split(self, number: int) -> None:
        self.share_huge_bits()
        self.huge[self.pages_of(number)] = False

    def join(self, number: int) -> None:
        pages = np.arange(len(self.out))[self.pages_of(number)]
        self._refault(pages[self.out[pages]])
        self.huge[pages] = self.used[pages] = True
        self._activate(pages)

    def share_huge_bits(self) -> None:
        """A huge page has one accessed bit."""
        if self.huge.any():
            self.used[self.huge] = np.repeat(self.used[self.huge].reshape(-1, SMALL_IN_HUGE).any(1), SMALL_IN_HUGE)

    def _khugepaged(self, number: int) -> None:
        pages = self.pages_of(number)
        swapped, used = np.count_nonzero(self.out[pages]), np.count_nonzero(self.used[pages])
        is_worth_it = used >= SMALL_IN_HUGE / 2 and swapped <= _KHUGEPAGED_MOST_SWAPPED if swapped else used > 0
        if is_worth_it and not self.huge[pages.start]:
            self.join(number)

    # Aging.

    def age(self, *, afresh: bool = False) -> None:
        if afresh and (oldest := (self.generation == self.youngest - 3) & ~self.file).any():
            self.generation[oldest] = self.on_list[oldest] = self.youngest + 1
            self._new_generation()
        self.share_huge_bits()
        moves = self.used & ~self.file  # It cannot see read().
        if self.moves_at_second_use:
            moves, self.seen_once = moves & (self.seen_once | self.was_moved), self.seen_once | moves
            self.was_moved = self.was_moved | moves
        self.generation[moves] = self.youngest
        self.used[:] = False
        self._new_generation()

    def _new_generation(self) -> None:
        """The oldest list is emptied onto the ends of the others that reclaim takes first, which reverses its order."""
        merged = self._in_order(self.on_list < self.youngest - 2)
        self.seen_once[self.generation < self.youngest - 2] = False
        np.maximum(self.generation, self.youngest - 2, out=self.generation)
        self.on_list[merged], self.position[merged] = self.generation[merged], -self._next_positions(len(merged))
        self.youngest += 1
        self.births.append(self.now)

    def ages(self) -> Ages:
        resident = ~self.out
        counts = np.bincount((self.youngest - self.generation[resident]) * 2 + self.file[resident], minlength=8) * PAGE
        ends = zip((3, 2, 1), list(self.births)[1:], strict=True)
        return tuple(Generation(end, int(counts[2 * n]), int(counts[2 * n + 1]), n == 3) for n, end in ends)

    # Reclaim.

    def reclaim(self, step: Step) -> Outcome:
        self.share_huge_bits()
        if isinstance(step, PassOver):
            return self._pass_over(step.size // PAGE)
        if self.takes_cache_first and step.memory is Memory.ANON and self.size(self.file & ~self.out) >= step.size:
            return dataclasses.replace(self.reclaim(dataclasses.replace(step, memory=Memory.FILE)), freed=0)
        is_file, tried, moved, scanned, referenced = step.memory is Memory.FILE, 0, 0, 0, 0
        outcome = Outcome(referenced=0)
        least = _BATCH // 2 if isinstance(step, ReclaimIdle) and step.bearable < MIN_STEP else _BATCH
        for batch, passed in self._batches(is_file, least):
            used = self.used[batch]
            skipped, refused, taken = batch[used], *(batch[~used & (self.refused[batch] == x)] for x in (True, False))
            referenced += self._referenced(skipped)
            self.used[skipped], self.out[taken] = False, True
            self._activate(np.concatenate([skipped, refused]))
            self._split_all(taken)
            tried, moved, scanned = tried + len(taken) + len(refused), moved + len(taken), scanned + passed
            size = moved * PAGE
            sizes = (0, size) if is_file else (size, 0)
            outcome = Outcome(
                tried * PAGE, tried * PAGE, *sizes, size, scanned * PAGE, None if self.to_disk else referenced
            )
            has_scanned_enough = isinstance(step, ReclaimBlind) and outcome.scanned >= step.max_scanned
            if has_scanned_enough or (tried and (tried + _BATCH > step.size // PAGE or step.should_stop(outcome))):
                break
        return outcome

    def _pass_over(self, count: int) -> Outcome:
        oldest = self.youngest - 3
        seen = self._in_order((self.on_list == oldest) & (self.generation == oldest) & ~self.file)[:count]
        referenced, unused = self._referenced(seen[self.used[seen]]), self.size(~self.used[seen])
        self._activate(seen)
        self.used[seen] = False
        self._split_all(seen)
        return Outcome(scanned=len(seen) * PAGE, referenced=referenced, passed_over=unused)

    def _referenced(self, skipped: Indices) -> int:
        """The agent counts a used huge page as one small page."""
        return self.size(~self.huge[skipped] | (skipped % SMALL_IN_HUGE == 0))

    def _split_all(self, pages: Indices) -> None:
        for number in np.unique(pages[self.huge[pages]] // SMALL_IN_HUGE).tolist():
            self.huge[self.pages_of(number)] = False

    def _batches(self, is_file: bool, least: int) -> Iterator[tuple[Indices, int]]:
        """Each write looks at a batch, and goes on until it has `least` unused pages. Yields how many it passed too."""
        # Cache is dropped through debugfs, which stops at the end of the oldest generation.
        lists = range(self.youngest - 3, self.youngest + (-2 if is_file and self.has_ages else 1))
        for number in (*lists, *[self.youngest] * (len(lists) > 1)):
            order = self._in_order((self.on_list == number) & (self.file == is_file))
            stays = self.generation[order] == number
            goals, start = ((np.cumsum(stays), _BATCH), (np.cumsum(stays & ~self.used[order]), least)), 0
            while start < len(order):
                end = 1 + max(int(np.searchsorted(sums, (sums[start - 1] if start else 0) + n)) for sums, n in goals)
                part, stay = order[start:end], stays[start:end]
                promoted = part[~stay]
                self.on_list[promoted] = self.generation[promoted]
                self.position[promoted] = self._next_positions(len(promoted))
                yield part[stay], len(part)
                start = end

    def _activate(self, pages: Indices) -> None:
        self.generation[pages] = self.on_list[pages] = self.youngest
        self.position[pages] = self._next_positions(len(pages))

    def _in_order(self, chosen: NDArray[np.bool_]) -> Indices:
        pages = np.flatnonzero(chosen & ~self.out)
        return pages[np.argsort(self.position[pages], kind="stable")]

    def _next_positions(self, count: int) -> NDArray[np.float64]:
        self._positions += count
        return np.arange(self._positions - count, self._positions) + 1
