"""Counts the refaults that a container itself suffered.

The kernel counts a refault for the owner of a page, whoever read the page back. Swap readahead for a neighbour reads
the adjacent slots, which may be this container's, and a recall reads on purpose. Neither makes the container wait.
"""

import math
from dataclasses import replace

from memoffload_agent.kernel.files import PAGE
from memoffload_agent.kernel.usage import Usage


class OwnRefaults:
    def __init__(self) -> None:
        self.returned = 0  # What has been read back, by anyone, and has not left again. What was freed is not in it.
        self._latest: Usage | None = None
        self._read_at = -math.inf
        self._anon = self._zswap = self._file = 0

    def correct(
        self, used: Usage, readahead: int, recalled_until: float, now: float, *, undercounted: bool = False
    ) -> Usage:
        """Returns the usage with refaults of the container's own, counted from the first call.

        `readahead` is the most that one major fault reads. A recall may show in the counters up to `recalled_until`.
        `undercounted` is for a kernel that may leave refaults out of its count.
        """
        before, self._latest = self._latest or used, used
        came_back = max(0, used.refault_anon - before.refault_anon)
        if undercounted:
            came_back = max(came_back, _read_from_the_device(before, used))
        self.returned = max(0, self.returned + min(came_back, before.offloaded - used.offloaded))
        self._file += max(0, used.refault_file - before.refault_file)
        if self._read_at >= recalled_until:
            own = came_back - _read_by_others(came_back, before, used, readahead)
            self._anon += own
            self._zswap += max(0, used.refault_zswap - before.refault_zswap) * own // max(1, came_back)
        self._read_at = now
        return replace(used, refault_anon=self._anon, refault_zswap=self._zswap, refault_file=self._file)


def _read_from_the_device(before: Usage, after: Usage) -> int:
    """What left the swap device may have been freed, and a major fault may have been a file's, so both must agree."""
    faulted = (after.major_faults - before.major_faults) * PAGE - (after.refault_file - before.refault_file)
    return min(faulted, before.on_device - after.on_device)


def _read_by_others(refaulted: int, before: Usage, after: Usage, readahead: int) -> int:
    """Refaults count as another's only if both signs agree, so that doubt counts as harm."""
    # A read() of a tmpfs file takes no major fault, but its pages join the container's shared memory again.
    explained = (after.major_faults - before.major_faults) * readahead + max(0, after.shared - before.shared)
    # A page that was read ahead stays in the swap cache, unless reclaim has taken it again.
    unused = max(0, after.swap_cached - before.swap_cached) + max(0, after.reclaimed - before.reclaimed)
    return max(0, min(refaulted - explained, unused))
