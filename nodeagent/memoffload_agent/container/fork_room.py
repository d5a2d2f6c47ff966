"""The swap that a container near its memory limit needs beyond its allowance after a fork.

A page that a parent and its child share keeps its swap slot until both have read it. So a child that reads everything
fills the swap limit with pages that are in RAM, and at that limit the kernel reclaims no anonymous memory at all.
"""

import math
from collections.abc import Callable, Sequence

from memoffload.units import MIN_STEP
from memoffload_agent.container.cgroup_settings import CgroupSettings
from memoffload_agent.container.wanted_settings import SPARE
from memoffload_agent.kernel import usage
from memoffload_agent.kernel.limits import MemoryLimit

_LEAST_CACHED = 2 * MIN_STEP  # Readahead alone leaves less than this in the swap cache.
_ROUNDING = 4 << 20  # Each change goes through the journal, so small ones are avoided.


def adjust(settings: CgroupSettings, used: usage.Usage, binding: Callable[[], Sequence[MemoryLimit]]) -> None:
    """Gives every page in RAM a slot while a fork could use up the swap, and takes back what is unused after that."""
    allowance = settings.allowance
    if not (allowance and settings.allowed and (allowance.forked or used.swap_cached >= _LEAST_CACHED)):
        return
    free = (each.size - usage.current(each.cgroup) for each in binding() if not each.of_all_pods)
    room, slots = min(free, default=math.inf) + used.file, settings.beyond_own_swap(used.swap)
    granted = settings.allowed - allowance.forked
    if settings.beyond_own_swap(used.offloaded) - used.zswap_pool - room > allowance.offloaded + SPARE:
        # It holds more than its limit and all that we took out, as a leak does, so it gets no further slot.
        wanted = min(allowance.forked, max(0, slots - granted))
    elif used.swap_cached >= _LEAST_CACHED and room < granted and _has_several_processes(settings):
        wanted = max(allowance.forked, _rounded_up(used.anon))
    else:
        wanted = min(allowance.forked, _rounded_up(max(0, slots - allowance.offloaded)))
    settings.allow_for_fork(wanted)


def _has_several_processes(settings: CgroupSettings) -> bool:
    return sum(len(each.read("cgroup.procs", str.split)) for each in settings.members) > 1


def _rounded_up(size: int) -> int:
    return -(-size // _ROUNDING) * _ROUNDING
