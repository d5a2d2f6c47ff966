"""Carries out a step. Each slice sets the swap limit, makes small writes to memory.reclaim, and grants what left.

A write is small, because of what the kernel does when it cannot meet a request from cold anonymous
memory at once. If zswap refuses pages or the disk has not finished, it goes on until swap runs out, and then makes up
the whole request from file cache, hot or not. The swap limit bounds the first, and the small write the second. So a
write is one batch, or as much as the container's SLO could bear to see refault, which grows with the container.
"""

import threading
from collections import Counter
from collections.abc import Callable

from memoffload.control.actions import Outcome, ReclaimIdle, Step
from memoffload.control.observations import Memory
from memoffload.control.parameters import DEFAULTS
from memoffload.tiers import Tier
from memoffload.units import HUGE_PAGE, MIN_STEP
from memoffload_agent.container.actuators import reclaim_counts
from memoffload_agent.container.actuators.actuator import ActionContext, Actuator
from memoffload_agent.container.room import Margin
from memoffload_agent.container.wanted_settings import Write
from memoffload_agent.kernel import files, lru_gen, usage, zram
from memoffload_agent.kernel.usage import Usage

_LARGEST_WRITE = 8 << 20
# The kernel goes on until it has this much, however little is asked for. It takes a whole batch of idle pages even so,
# but stops sooner among pages in use.
_LEAST_WRITE = MIN_STEP // 2
_WRITES_A_SLICE = 32
_IN_FLIGHT_TO_DISK = 8 << 20
# zswap refuses a whole huge page, but the kernel splits one that does not fit in the swap that is left.
_HEADROOM_AMONG_HUGE_PAGES = HUGE_PAGE - files.PAGE
_SLICE_AMONG_HUGE_PAGES = 3 * MIN_STEP
# Before a fix of 2026, the MGLRU takes this share of the cgroup in one write, however little is asked for. A page that
# then finds no swap is skipped, and would be mistaken for a referenced one.
_LEAST_TAKEN = 1 / 4096


class MemoryReclaim(Actuator):
    """It is not resumable, because the rest of a step should rest on new readings of pressure and refaults."""

    def __init__(self, step: Step, context: ActionContext) -> None:
        self._step, self._context, self._cgroup = step, context, context.members[0]
        self._usage: tuple[Usage, Usage] | None = None  # Before the first slice, and after the latest.
        self._after_offload: Usage | None = None
        self._zram_before, self._referenced = zram.Totals(), 0
        self._max_referenced = step.max_referenced if isinstance(step, ReclaimIdle) else None
        bearable = step.bearable if isinstance(step, ReclaimIdle) and not context.to_disk else 0
        self._largest_write = max(MIN_STEP, min(bearable, _LARGEST_WRITE) // MIN_STEP * MIN_STEP)
        self._cannot_bear_a_batch = isinstance(step, ReclaimIdle) and not context.to_disk and bearable < MIN_STEP
        self._slice = self._largest_write  # It grows with each slice, so that pages which do not compress cost little.
        self._evicted: Counter[tuple[int, int]] = Counter()  # By memcg and NUMA node.

    def run_slice(self, stop: threading.Event) -> None:
        step, outcome = self._step, self.outcome or Outcome()
        if self._usage is None:
            first = usage.read(self._cgroup)
            self._usage, self._zram_before = (first, first), self._zram()
        start, before = self._usage
        self.outcome, self.finished = outcome, True
        if (left := step.size - outcome.tried) < MIN_STEP or stop.is_set():
            return
        size, self._slice = min(self._slice, left), min(4 * self._slice, _WRITES_A_SLICE * self._largest_write)
        if not outcome.shows_yield(DEFAULTS):  # A step that frees nothing ends as soon as that can be told.
            size = min(size, max(MIN_STEP, DEFAULTS.yield_sample - outcome.tried))
        if step.memory is Memory.FILE:
            requested = self._drop_cache(size, stop)
        else:
            room = min(step.ceiling, self._context.plan.swap_room - MIN_STEP) - outcome.tried
            requested = self._offload(size, room, before, stop) if room >= MIN_STEP else 0
        if not requested:
            return
        after = self._after_offload or usage.read(self._cgroup)
        self._usage = start, after
        self._referenced += reclaim_counts.referenced(before, after)
        self.outcome = self._measure(outcome.requested + requested, start, after)
        is_futile = step.for_yield(self.outcome).has_poor_yield(DEFAULTS)
        self.finished = step.should_stop(self.outcome) or self._oldest_is_done(start, after) or is_futile

    # Each of the next three returns how much it asked the kernel for.

    def _drop_cache(self, size: int, stop: threading.Event) -> int:
        context = self._context
        if context.lruvecs:
            lru_gen.drop_cache(context.paths.lru_gen, context.lruvecs, size)
            return size
        if context.host.swappiness.available:
            return self._write(size, stop.is_set)
        # Without `swappiness=`, the only way to aim at file cache is to close swap.
        if context.settings.own_swap != 0:
            return 0
        if not (context.settings.allowed or context.settings.headroom):
            return self._write(size, stop.is_set)
        if (margin := context.margin_to_lower()) is None:
            return 0
        with context.settings.during_write(Write(headroom=0)):
            return self._write(size, lambda: stop.is_set() or not margin.is_wide())

    def _offload(self, size: int, room: int, current: Usage, stop: threading.Event) -> int:
        context = self._context
        overshoot = int((current.anon + current.file) * _LEAST_TAKEN)
        # The kernel leaves anonymous memory alone unless a whole batch of swap is free, hence the extra one.
        if not context.store_is_unchanged:
            return 0
        if context.to_disk:
            headroom = min(size + overshoot + _IN_FLIGHT_TO_DISK, room) + MIN_STEP
        elif current.huge and not context.plan.in_zram:
            # A reclaim that runs out of swap makes the kernel age the container, so the slice is far smaller than that.
            size, headroom = min(size, _SLICE_AMONG_HUGE_PAGES), min(_HEADROOM_AMONG_HUGE_PAGES, room + MIN_STEP)
        else:
            headroom = min(size + overshoot + MIN_STEP, room) + MIN_STEP
        margin = context.margin_to_lower()
        write = Write(headroom, context.route, may_lower=margin is not None)
        if margin is None and context.settings.own_swap != 0 and context.route == (Tier.ZSWAP,):
            margin = Margin(context.limits, counting_swap=False)  # The fence takes the disk from it for the write.
        with context.settings.during_write(write):
            size = min(size, headroom - MIN_STEP)
            requested = self._write(size, lambda: stop.is_set() or not (margin is None or margin.is_wide()), current)
            # This comes before the limit is set back, so that the allowance is never less than what is out.
            after = self._after_offload = usage.read(self._cgroup)
            context.settings.grant(self._moved(current, after), max(0, current.shared - after.shared), after)
        return requested

    def _write(self, size: int, should_stop: Callable[[], bool], before: Usage | None = None) -> int:
        cgroup, memory = self._cgroup, self._step.memory
        probed = self._context.host
        swappiness = ("0" if memory is Memory.FILE else probed.anon_swappiness) if probed.swappiness.available else None
        requested, swap_before = 0, cgroup.swap_used()
        while (left := size - max(requested, cgroup.swap_used() - swap_before)) >= MIN_STEP and not should_stop():
            write = min(self._largest_write, left // MIN_STEP * MIN_STEP)
            if memory is Memory.FILE or not self._evict_oldest(write):
                write = _LEAST_WRITE if self._cannot_bear_a_batch else write
                cgroup.reclaim(write, swappiness)
            requested += write
            if before and self._has_gone_far_enough(before):
                break
        return requested

    def _has_gone_far_enough(self, before: Usage) -> bool:
        """Whether the slice has reached memory in use, pages that do not compress, or the oldest generation's end."""
        if self._max_referenced is None or self._context.to_disk or self._usage is None:
            return False
        latest = usage.read_fresh(self._cgroup)
        referenced = self._referenced + reclaim_counts.referenced(before, latest)
        is_refused = latest.swap_cached - before.swap_cached >= DEFAULTS.yield_sample
        has_met_use = referenced > self._max_referenced and not self._context.host.sampled_by_damon
        return has_met_use or is_refused or self._oldest_is_done(self._usage[0], latest)

    def _oldest_is_done(self, start: Usage, end: Usage) -> bool:
        most = self._step.max_looked_at
        return most is not None and self._looked_at(start, end) + self._largest_write > most

    def _evict_oldest(self, size: int) -> bool:
        """Takes anonymous memory from an oldest generation, where memory.reclaim would take another page.

        Far memory goes first, so that cold pages in DRAM can be demoted in its place. In DRAM, memory.reclaim without
        `swappiness=` would take file cache first, and it goes on into a NUMA node's younger pages
        while another still has old ones.
        The command scans on until a batch has left, so it is not used for a disk, which has yet to write the pages,
        nor where zswap is likely to refuse them.
        """
        context, far = self._context, self._context.host.topology.far
        from_far = context.plan.far and (Tier.ZSWAP in context.route or context.plan.in_zram)
        used = [each for each in context.lruvecs if any(row.anon_pages for row in each.rows)]
        with_old = [each for each in used if self._old_anon(each) >= MIN_STEP]
        is_on_one_node = len({each.node for each in used}) <= 1
        can_aim = context.host.swappiness.available and len(with_old) == len(used) and is_on_one_node
        from_dram = isinstance(self._step, ReclaimIdle) and not (
            can_aim or self._context.to_disk or far or self._may_be_refused
        )
        for each in with_old:
            if from_far if each.node in far else from_dram:
                size = min(size, self._old_anon(each))
                self._evicted[each.memcg, each.node] += size
                lru_gen.offload(context.paths.lru_gen, each, size)
                return True
        return False

    def _old_anon(self, lruvec: lru_gen.Lruvec) -> int:
        return lru_gen.evictable_anon(lruvec) - self._evicted[lruvec.memcg, lruvec.node]

    @property
    def _may_be_refused(self) -> bool:
        """zswap refuses huge pages and those that do not compress. The latter then stay in the swap cache."""
        if self._usage is None or self._context.plan.in_zram:
            return False
        start, latest = self._usage
        return latest.huge > 0 or latest.swap_cached > start.swap_cached

    def _zram(self) -> zram.Totals:
        return zram.totals(self._context.paths.sys, self._context.host.swaps)

    def _zram_cost(self, moved: int) -> int:
        """Other containers write to the same devices, so the step takes the average of all that they stored."""
        before, after = self._zram_before, self._zram()
        stored, compressed = after.stored - before.stored, max(0, after.compressed - before.compressed)
        return compressed * min(moved, stored) // stored if stored > 0 else 0

    def _looked_at(self, start: Usage, end: Usage) -> int:
        """What the kernel took or skipped. A page that went to disk may have been scanned twice."""
        return end.isolated - start.isolated - max(0, end.on_device - start.on_device) * self._context.to_disk

    def _moved(self, start: Usage, end: Usage) -> int:
        # A page on its way to disk has a swap slot and is still in RAM. One that zswap refused looks the same, and
        # stays in RAM. An all-zero page leaves RAM without being stored in zswap.
        if Tier.SWAP in self._context.route:
            return max(0, end.swap - start.swap)
        return max(0, end.zswapped - start.zswapped, end.offloaded - start.offloaded)

    def _measure(self, requested: int, start: Usage, end: Usage) -> Outcome:
        slots, moved = max(0, end.swap - start.swap), self._moved(start, end)
        dropped = min(max(0, start.file - end.file), 2 * requested)  # The workload can drop cache too.
        compressed = max(0, end.zswap_pool - start.zswap_pool) + self._zram_cost(moved)
        freed = max(moved, end.offloaded - start.offloaded) - compressed
        # Without `swappiness=` the kernel picks the kind of memory. Only page ages can vouch for the cache it picks.
        if self._step.memory is Memory.FILE or not (self._context.host.swappiness.available or self._step.blind):
            freed += dropped
        # A page that goes to disk is scanned again once it is written, and would be mistaken for a referenced one.
        went_to_disk = self._context.to_disk and slots > end.zswapped - start.zswapped
        # So would a page that DAMON has ever sampled while it was in use, because no aging clears DAMON's flag.
        is_countable = not (went_to_disk or self._context.host.sampled_by_damon)
        return Outcome(
            requested=requested,
            tried=max(requested, slots + dropped),
            anon_moved=moved,
            file_dropped=dropped,
            freed=freed,
            scanned=end.scanned - start.scanned,
            referenced=self._referenced if is_countable else None,
        )
