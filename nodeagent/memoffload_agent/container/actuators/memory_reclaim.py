"""Carries out a step. Each slice sets the swap limit, makes small writes to memory.reclaim, and grants what left.

Every write asks for one batch, because of what the kernel does when it cannot meet a request from cold anonymous
memory at once. If zswap refuses pages or the disk has not finished, it goes on until swap runs out, and then makes up
the whole request from file cache, hot or not. The swap limit bounds the first, and the small write the second.
"""

import threading
from collections import Counter
from collections.abc import Callable

from memoffload.control.actions import Outcome, ReclaimIdle, Step
from memoffload.control.observations import Memory
from memoffload.control.parameters import DEFAULTS
from memoffload.tiers import Tier
from memoffload.units import HUGE_PAGE, MIN_STEP
from memoffload_agent.container.actuators.actuator import ActionContext, Actuator
from memoffload_agent.container.room import Margin
from memoffload_agent.container.wanted_settings import Write
from memoffload_agent.kernel import files, host, lru_gen, usage, zram
from memoffload_agent.kernel.compression import Store
from memoffload_agent.kernel.usage import Usage

_LARGEST_SLICE = 8 << 20
# A step can stop only between slices, so one that may meet few referenced pages takes small ones: this multiple of
# that number, and no less than the small slice.
_SLICE_TO_REFERENCED = 8
_SMALL_SLICE = 1 << 20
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
        # A write to zram ends at once, as one to zswap does. One to a disk goes on while the kernel takes more.
        self._to_disk = Tier.SWAP in context.route and not context.plan.in_zram
        self._slice = MIN_STEP // 2  # It doubles before each slice.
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
        self._slice = min(2 * self._slice, left, self._largest_slice)
        if step.memory is Memory.FILE:
            requested = self._drop_cache(self._slice, stop)
        else:
            room = min(step.ceiling, self._context.plan.swap_room - MIN_STEP) - outcome.tried
            requested = self._offload(self._slice, room, before, stop) if room >= MIN_STEP else 0
        if not requested:
            return
        after = self._after_offload or usage.read(self._cgroup)
        self._usage = start, after
        self._referenced += _referenced(before, after)
        self.outcome = self._measure(outcome.requested + requested, start, after)
        oldest_is_done = (
            step.max_looked_at is not None and self._looked_at(start, after) + MIN_STEP > step.max_looked_at
        )
        is_futile = step.for_yield(self.outcome).has_poor_yield(DEFAULTS)
        self.finished = step.should_stop(self.outcome) or oldest_is_done or is_futile

    @property
    def _largest_slice(self) -> int:
        if self._step.urgent:
            return _LARGEST_SLICE
        max_referenced = self._step.max_referenced if isinstance(self._step, ReclaimIdle) else None
        return max(_SMALL_SLICE, min(_SLICE_TO_REFERENCED * (max_referenced or 0), _LARGEST_SLICE))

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
        if (margin := self._margin_to_lower()) is None:
            return 0
        with context.settings.during_write(Write(headroom=0)):
            return self._write(size, lambda: stop.is_set() or not margin.is_wide())

    def _offload(self, size: int, room: int, current: Usage, stop: threading.Event) -> int:
        context = self._context
        overshoot = int((current.anon + current.file) * _LEAST_TAKEN)
        # The kernel leaves anonymous memory alone unless a whole batch of swap is free, hence the extra one.
        if self._to_disk:
            headroom = min(size + overshoot + _IN_FLIGHT_TO_DISK, room) + MIN_STEP
        elif host.store(context.paths) is not (Store.ZRAM if context.plan.in_zram else Store.ZSWAP):
            return 0  # Since the last pass zswap was switched off, or a disk was added as swap.
        elif current.huge and not context.plan.in_zram:
            # A reclaim that runs out of swap makes the kernel age the container, so the slice is far smaller than that.
            size, headroom = min(size, _SLICE_AMONG_HUGE_PAGES), min(_HEADROOM_AMONG_HUGE_PAGES, room + MIN_STEP)
        else:
            headroom = min(size + overshoot + MIN_STEP, room) + MIN_STEP
        margin = self._margin_to_lower()
        write = Write(headroom, context.route, may_lower=margin is not None)
        if margin is None and context.settings.own_swap != 0 and context.route == (Tier.ZSWAP,):
            margin = Margin(context.limits, counting_swap=False)  # The fence takes the disk from it for the write.
        with context.settings.during_write(write):
            size = min(size, headroom - MIN_STEP)
            requested = self._write(size, lambda: stop.is_set() or not (margin is None or margin.is_wide()))
            # This comes before the limit is set back, so that the allowance is never less than what is out.
            after = self._after_offload = usage.read(self._cgroup)
            context.settings.grant(self._moved(current, after), max(0, current.shared - after.shared), after)
        return requested

    def _write(self, size: int, should_stop: Callable[[], bool]) -> int:
        cgroup, memory = self._cgroup, self._step.memory
        probed = self._context.host
        swappiness = ("0" if memory is Memory.FILE else probed.anon_swappiness) if probed.swappiness.available else None
        requested, swap_before = 0, cgroup.swap_used()
        while max(requested, cgroup.swap_used() - swap_before) + MIN_STEP <= size and not should_stop():
            if memory is Memory.FILE or not self._evict_oldest():
                cgroup.reclaim(MIN_STEP, swappiness)
            requested += MIN_STEP
        return requested

    def _evict_oldest(self) -> bool:
        """Takes one batch of anonymous memory from an oldest generation, where memory.reclaim would take another page.

        Far memory goes first, so that cold pages in DRAM can be demoted in its place. In DRAM, memory.reclaim without
        `swappiness=` would take file cache first, and it goes on into a NUMA node's younger pages
        while another still has old ones.
        The command scans on until a batch has left, so it is not used for a disk, which has yet to write the pages,
        nor where zswap is likely to refuse them.
        """
        context, far = self._context, self._context.host.topology.far
        from_far = context.plan.far and (Tier.ZSWAP in context.route or context.plan.in_zram)
        used = [each for each in context.lruvecs if any(row.anon_pages for row in each.rows)]
        with_old = [each for each in used if self._has_old_batch(each)]
        is_on_one_node = len({each.node for each in used}) <= 1
        can_aim = context.host.swappiness.available and len(with_old) == len(used) and is_on_one_node
        from_dram = isinstance(self._step, ReclaimIdle) and not (
            can_aim or self._to_disk or far or self._may_be_refused
        )
        for each in with_old:
            if from_far if each.node in far else from_dram:
                self._evicted[each.memcg, each.node] += MIN_STEP
                lru_gen.offload(context.paths.lru_gen, each, MIN_STEP)
                return True
        return False

    def _has_old_batch(self, lruvec: lru_gen.Lruvec) -> bool:
        """The two youngest generations cannot be evicted."""
        left = lruvec.rows[0].anon_pages * files.PAGE - self._evicted[lruvec.memcg, lruvec.node]
        return len(lruvec.rows) > 2 and left >= MIN_STEP

    @property
    def _may_be_refused(self) -> bool:
        """zswap refuses huge pages and those that do not compress. The latter then stay in the swap cache."""
        if self._usage is None or self._context.plan.in_zram:
            return False
        start, latest = self._usage
        return latest.huge > 0 or latest.swap_cached > start.swap_cached

    def _margin_to_lower(self) -> Margin | None:
        """None if lowering its allowance even for a moment could get it killed. Each batch checks it again."""
        context = self._context
        if context.under_pressure or context.settings.headroom:
            return None
        margin = Margin(context.limits, counting_swap=True)
        return margin if margin.is_wide() else None

    def _zram(self) -> zram.Totals:
        return zram.totals(self._context.paths.sys, self._context.host.swaps)

    def _zram_cost(self, moved: int) -> int:
        """Other containers write to the same devices, so the step takes the average of all that they stored."""
        before, after = self._zram_before, self._zram()
        stored, compressed = after.stored - before.stored, max(0, after.compressed - before.compressed)
        return compressed * min(moved, stored) // stored if stored > 0 else 0

    def _looked_at(self, start: Usage, end: Usage) -> int:
        """What the kernel took or skipped. A page that went to disk may have been scanned twice."""
        return end.isolated - start.isolated - max(0, end.on_device - start.on_device) * self._to_disk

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
        went_to_disk = self._to_disk and slots > end.zswapped - start.zswapped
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


def _referenced(before: Usage, after: Usage) -> int:
    """What one slice skipped because it had been used. A page that zswap refused is skipped too, but does not count."""
    refused = max(0, after.swap_cached - before.swap_cached)
    skipped = max(0, after.isolated - before.isolated - (after.reclaimed - before.reclaimed) - refused)
    if not before.huge:
        return skipped
    # One access keeps a whole huge page, so that counts as one small page. When a huge page is split, the part that
    # does not fit under the swap limit is skipped without having been used.
    whole, remainder = divmod(skipped, HUGE_PAGE)
    return whole * files.PAGE + (0 if after.huge < before.huge else remainder)
