"""What the difference between two readings of memory.stat says about the reclaim between them."""

from memoffload.units import HUGE_PAGE, PAGE
from memoffload_agent.kernel.usage import Usage


def referenced(before: Usage, after: Usage, *, passed_over: int = 0) -> int:
    """What the kernel skipped because it had been used. Pages that zswap refused or that found no swap do not count."""
    refused = max(0, after.swap_cached - before.swap_cached)
    skipped = max(0, after.isolated - before.isolated - (after.reclaimed - before.reclaimed) - refused - passed_over)
    if not before.huge:
        return skipped
    # One access keeps a whole huge page, so that counts as one small page. When a huge page is split, the part that
    # does not fit under the swap limit is skipped without having been used.
    whole, remainder = divmod(skipped, HUGE_PAGE)
    return whole * PAGE + (0 if after.huge < before.huge else remainder)
