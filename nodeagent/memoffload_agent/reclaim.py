"""Carries out one step as a series of small memory.reclaim writes, each with just enough swap lent to it."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from memoffload.control import steps
from memoffload.control.steps import Memory
from memoffload.control.tiers import Tier
from memoffload_agent import journal as journal_
from memoffload_agent import placement
from memoffload_agent.kernel import cgroup as cgroup_
from memoffload_agent.kernel import files, parsers, usage
from memoffload_agent.kernel import host as host_

_LARGEST_WRITE = 8 << 20
_HUGE_PAGE = 2 << 20
_SWAPPINESS = {Memory.ANON: 200, Memory.FILE: 0, Memory.ANY: None}
_NEAR_LIMIT = 0.9


@dataclass(frozen=True)
class Reclaimer:
    members: Sequence[cgroup_.Cgroup]  # The container's own cgroup first.
    plan: placement.Plan
    journal: journal_.Journal
    host: host_.Host
    paths: host_.Paths

    def run(self, step: steps.Step, stop: threading.Event) -> steps.Outcome:
        container = self.members[0]
        memory = step.memory if self.plan.tiers else Memory.FILE
        start = latest = usage.read(container)
        outcome, size = steps.Outcome(), steps.MIN_STEP
        while (left := step.size - outcome.requested) >= steps.MIN_STEP and not stop.is_set() and not outcome.poor:
            size = min(size, left)
            if memory is Memory.FILE:
                self._drop_cache(size)
            elif not (size := self._offload(memory, size, latest, lent=latest.swap - start.swap)):
                break
            latest = usage.read(container)
            outcome = self._measure(memory, outcome.requested + size, start, latest)
            size = min(2 * size, _LARGEST_WRITE)
        return outcome

    def _drop_cache(self, size: int) -> None:
        if self.host.swappiness.available:
            self.members[0].reclaim(size, _SWAPPINESS[Memory.FILE])
        elif not (self._may_need_its_own_swap(usage.read(self.members[0])) and cgroup_.swap_room(self.members[0]) != 0):
            with self._swap_limits({self.members[0]: 0}):
                self.members[0].reclaim(size, None)

    def _offload(self, memory: Memory, size: int, current: usage.Usage, lent: int) -> int:
        """Returns the size that it asked for, which is 0 if the tier has closed."""
        zswap_only = self.plan.tiers == (Tier.ZSWAP,)
        if zswap_only and host_.zswap_problem(self.paths):
            return 0  # With zswap off the kernel ignores the fence, and writes to disk.
        # The loan is also what ends a write whose pages zswap refuses: each keeps the slot it was given.
        loan = min(2 * size + steps.MIN_STEP, self.plan.swap_room - lent)
        if zswap_only and current.huge:
            loan = min(loan, _HUGE_PAGE - files.PAGE)  # zswap refuses a huge page, but the kernel splits one that
            # does not fit.
        size = min(size, loan - steps.MIN_STEP)
        if size < steps.MIN_STEP:
            return 0
        placement.hold(self.members, self.plan, self.journal)
        keep_larger = self._may_need_its_own_swap(current)
        limits = {}
        for member in self.members:
            room = cgroup_.swap_room(member)
            if not (keep_larger and (room is None or room > loan)):
                limits[member] = (member.swap_used() + loan) // files.PAGE * files.PAGE
        with self._swap_limits(limits):
            self.members[0].reclaim(size, _SWAPPINESS[memory] if self.host.swappiness.available else None)
        return size

    def _may_need_its_own_swap(self, current: usage.Usage) -> bool:
        """Near its memory limit, lowering a swap limit even for a moment could get a container killed."""
        limit = self.members[0].read("memory.max", parsers.limit)
        return limit is not None and self.members[0].read("memory.current", int) - current.file > limit * _NEAR_LIMIT

    @contextmanager
    def _swap_limits(self, limits: dict[cgroup_.Cgroup, int]) -> Iterator[None]:
        try:
            for member, limit in limits.items():
                self.journal.override(member, cgroup_.SWAP_MAX, str(limit))
            yield
        finally:
            for member in limits:
                self.journal.restore(member, [cgroup_.SWAP_MAX])

    def _measure(self, memory: Memory, requested: int, start: usage.Usage, end: usage.Usage) -> steps.Outcome:
        # A page on its way to disk has a slot and is still in RAM; one that zswap refused looks the same, and stays.
        moved = max(0, end.swap - start.swap if Tier.SWAP in self.plan.tiers else end.zswapped - start.zswapped)
        dropped = min(max(0, start.file - end.file), requested + steps.MIN_STEP)
        anon_freed = moved - max(0, end.zswap_pool - start.zswap_pool)
        aimed_at_anon = memory is Memory.ANON and self.host.swappiness.available
        return steps.Outcome(requested, moved, dropped, anon_freed + (0 if aimed_at_anon else dropped))
