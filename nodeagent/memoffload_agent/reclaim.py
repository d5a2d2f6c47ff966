"""Carries out one step: lends swap for a slice of it, makes small writes to memory.reclaim, and takes the swap back.

Every write asks for one batch, because of what the kernel does when a request cannot be met from cold anonymous
memory at once. If zswap refuses pages or the disk has not finished, it goes on until the swap runs out, and then
makes up the whole request from file cache, hot or not. So the loan bounds the first, and the small write the second.
"""

import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

from memoffload.control import steps
from memoffload.control.steps import Memory
from memoffload.tiers import Tier
from memoffload.units import HUGE_PAGE, MIN_STEP
from memoffload_agent import placement
from memoffload_agent.kernel import cgroup as cgroup_
from memoffload_agent.kernel import disks, files, lru_gen, usage
from memoffload_agent.kernel import host as host_
from memoffload_agent.state import journal as journal_

_LARGEST_SLICE = 8 << 20
_SMALL_SLICE = 1 << 20
_SLICE_TO_SPARED = 8  # A step can stop only between slices, so a tight SLO needs small ones.
_IN_FLIGHT_TO_DISK = 8 << 20
# zswap refuses a whole huge page, but the kernel splits one that does not fit in the swap that is left.
_UNDER_A_HUGE_PAGE = HUGE_PAGE - files.PAGE
_AMONG_HUGE_PAGES = 3 * MIN_STEP
_SWAPPINESS = {Memory.ANON: 200, Memory.FILE: 0}
_NEAR_LIMIT = 0.9


@dataclass
class Reclaimer:
    members: Sequence[cgroup_.Cgroup]  # The container's own cgroup first.
    plan: placement.Plan
    journal: journal_.Journal
    host: host_.Host
    paths: host_.Paths
    lruvecs: Sequence[lru_gen.Lruvec]  # Empty when probing.
    repairs: int = 0  # Of fences that were reset from outside while it ran.
    _passed_on: dict[tuple[int, int], int] = field(default_factory=dict)  # From far memory, by memcg and node.

    def run(self, step: steps.Step, stop: threading.Event) -> steps.Outcome:
        memory = step.memory if self.plan.tiers else Memory.FILE
        start = latest = usage.read(self.members[0])
        outcome, size, spared = steps.Outcome(), MIN_STEP // 2, 0
        zram_before = self._zram_ram()
        largest = (
            _LARGEST_SLICE
            if step.urgent
            else max(_SMALL_SLICE, min(_SLICE_TO_SPARED * (step.most_spared or 0), _LARGEST_SLICE))
        )
        while (left := step.size - outcome.tried) >= MIN_STEP and not stop.is_set() and not outcome.poor:
            size = min(2 * size, left, largest)
            if memory is Memory.FILE:
                requested = self._drop_cache(size, latest, stop)
            else:
                room = min(step.ceiling, self.plan.swap_room - MIN_STEP) - outcome.tried
                requested = self._offload(memory, size, room, latest, stop) if room >= MIN_STEP else 0
            if not requested:
                break
            before, latest = latest, usage.read(self.members[0])
            spared += _spared(before, latest)
            outcome = self._measure(memory, outcome.requested + requested, spared, start, latest)
            outcome = replace(outcome, freed=outcome.freed - max(0, self._zram_ram() - zram_before))
            if step.met_used_pages(outcome) or (step.most_scanned is not None and outcome.scanned >= step.most_scanned):
                break
            if step.pool is not None and _left_the_pool(start, latest) + MIN_STEP > step.pool:
                break
        return outcome

    def _drop_cache(self, size: int, current: usage.Usage, stop: threading.Event) -> int:
        if self.lruvecs:
            lru_gen.drop_cache(self.paths.lru_gen, self.lruvecs, size)
            return size
        if self.host.swappiness.available:
            return self._write(Memory.FILE, size, stop)
        if cgroup_.swap_room(self.members[0]) != 0 and self._may_need_its_own_swap(current):
            return 0
        with self._swap_limits({self.members[0]: 0}):
            return self._write(Memory.FILE, size, stop)

    def _offload(self, memory: Memory, size: int, room: int, current: usage.Usage, stop: threading.Event) -> int:
        # The kernel leaves anonymous memory alone unless a whole batch of swap is free, hence the extra one.
        if Tier.SWAP in self.plan.tiers:
            loan = min(size + _IN_FLIGHT_TO_DISK, room) + MIN_STEP
        elif host_.zswap_problem(self.paths):
            return 0  # With zswap off the kernel ignores the fence, and writes to disk.
        elif current.huge:
            # A reclaim that runs out of swap ages the container blindly, so each write starts with most of the loan.
            size, loan = min(size, _AMONG_HUGE_PAGES), min(_UNDER_A_HUGE_PAGE, room + MIN_STEP)
        else:
            loan = min(size + MIN_STEP, room) + MIN_STEP
        self.repairs += placement.hold(self.members, self.plan, self.journal)
        keep_larger = self._may_need_its_own_swap(current)
        limits = {}
        for member in self.members:
            own_room = cgroup_.swap_room(member)
            if not (keep_larger and (own_room is None or own_room > loan)):
                limits[member] = (member.swap_used() + loan) // files.PAGE * files.PAGE
        with self._swap_limits(limits):
            return self._write(memory, min(size, loan - MIN_STEP), stop)

    def _write(self, memory: Memory, size: int, stop: threading.Event) -> int:
        """Returns how much it asked for."""
        container = self.members[0]
        swappiness = _SWAPPINESS[memory] if self.host.swappiness.available else None
        requested, swap_before = 0, container.swap_used()
        while max(requested, container.swap_used() - swap_before) + MIN_STEP <= size and not stop.is_set():
            if memory is Memory.FILE or not self._pass_on():
                container.reclaim(MIN_STEP, swappiness)
            requested += MIN_STEP
        return requested

    def _pass_on(self) -> bool:
        """What is cold in far memory leaves before what is cold in DRAM, which can then sink in its place.

        Not on the way to a disk: the command counts only pages that are written, so it would scan them all.
        """
        for each in self.lruvecs if self.plan.far and Tier.ZSWAP in self.plan.tiers else ():
            taken = self._passed_on.get((each.memcg, each.node), 0) + MIN_STEP
            if each.node in self.host.topology.far and each.rows[2:] and each.rows[0].anon_pages * files.PAGE >= taken:
                self._passed_on[each.memcg, each.node] = taken
                lru_gen.offload(self.paths.lru_gen, each, MIN_STEP)
                return True
        return False

    def _may_need_its_own_swap(self, current: usage.Usage) -> bool:
        """In a shortage or near its memory limit, lowering a swap limit even for a moment could get it killed."""
        if self.plan.standing_loan:
            return True
        limit = usage.limit(self.members)
        return limit is not None and self.members[0].read("memory.current", int) - current.file > limit * _NEAR_LIMIT

    @contextmanager
    def _swap_limits(self, limits: Mapping[cgroup_.Cgroup, int]) -> Iterator[None]:
        try:
            for member, limit in limits.items():
                self.journal.override(member, cgroup_.SWAP_MAX, str(limit))
            yield
        finally:
            for member in () if self.plan.standing_loan else limits:  # The next tick sees to a standing one.
                self.journal.restore(member, [cgroup_.SWAP_MAX])

    def _zram_ram(self) -> int:
        return disks.zram_sizes(self.paths.sys, self.host.swaps)[1]

    def _measure(
        self, memory: Memory, requested: int, spared: int, start: usage.Usage, end: usage.Usage
    ) -> steps.Outcome:
        # A page on its way to disk has a slot and is still in RAM; one that zswap refused looks the same, and stays.
        slots = max(0, end.swap - start.swap)
        gone = max(0, end.zswapped - start.zswapped, end.offloaded - start.offloaded)  # All-zero pages are not stored.
        moved = slots if Tier.SWAP in self.plan.tiers else gone
        dropped = min(max(0, start.file - end.file), 2 * requested)  # The workload can drop cache too.
        freed = max(moved, end.offloaded - start.offloaded) - max(0, end.zswap_pool - start.zswap_pool)
        if memory is not Memory.ANON or not self.host.swappiness.available:
            freed += dropped
        # A page that goes to disk is scanned again once it is written, and would pass for a spared one.
        to_disk = Tier.SWAP in self.plan.tiers and slots > end.zswapped - start.zswapped
        tried, scanned = max(requested, slots + dropped), end.scanned - start.scanned
        return steps.Outcome(requested, tried, moved, dropped, freed, scanned, None if to_disk else spared)


def _left_the_pool(start: usage.Usage, end: usage.Usage) -> int:
    """Taken or spared. A page that went to disk may have been scanned twice."""
    return end.isolated - start.isolated - max(0, end.on_device - start.on_device)


def _spared(before: usage.Usage, after: usage.Usage) -> int:
    """What one slice passed over because it had been used. A page that zswap refused stays in the swap cache."""
    refused = max(0, after.swap_cached - before.swap_cached)
    spared = max(0, after.isolated - before.isolated - (after.reclaimed - before.reclaimed) - refused)
    if not before.huge:
        return spared
    # One access spares a whole huge page. When one is split, the part that does not fit the loan stays too.
    whole, remainder = divmod(spared, HUGE_PAGE)
    return whole * files.PAGE + (0 if after.huge < before.huge else remainder)
