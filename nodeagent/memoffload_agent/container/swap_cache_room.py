"""The swap that a container at its memory limit needs beyond its allowance, for pages that are in RAM.

Such a page is in the swap cache, and holds a slot. It is on its way to the disk, or zswap has refused it, or a parent
and its child share it and only one has read it back. Once such pages fill the swap limit, the kernel reclaims no
anonymous memory at all, and kills the container. So there the agent gives every page a slot, and itself holds the
container to its allowance.
"""

import math
from collections.abc import Callable, Sequence

from memoffload.units import MIN_STEP
from memoffload_agent.container.cgroup_settings import CgroupSettings
from memoffload_agent.container.wanted_settings import SPARE
from memoffload_agent.kernel import usage
from memoffload_agent.kernel.limits import MemoryLimit
from memoffload_agent.state.journal import Allowance

_LEAST_CACHED = 2 * MIN_STEP  # Readahead alone leaves less than this in the swap cache.
_ROUNDING = 4 << 20  # Each change goes through the journal, so small ones are avoided.


def adjust(settings: CgroupSettings, used: usage.Usage, binding: Callable[[], Sequence[MemoryLimit]]) -> None:
    with settings.lock:
        allowance = settings.allowance
        if not (allowance and settings.allowed and (allowance.for_swap_cache or _holds_slots(allowance, used))):
            return
        limits = [each for each in binding() if not each.of_all_pods]
        wanted = _wanted(settings, allowance, used, limits)
        if wanted < allowance.for_swap_cache:
            # Taking slots away can kill, so it needs a second reading. The first may be older than the slots, which
            # another thread gave, and its files were read one after another.
            wanted = _wanted(settings, allowance, usage.read(settings.members[0]), limits)
        settings.allow_for_swap_cache(wanted)


def _holds_slots(allowance: Allowance, used: usage.Usage) -> bool:
    """Writes to a disk take slots faster than the agent could follow, so there it does not wait for a sign."""
    return allowance.disk_allowed or used.swap_cached >= _LEAST_CACHED


def _wanted(settings: CgroupSettings, allowance: Allowance, used: usage.Usage, limits: Sequence[MemoryLimit]) -> int:
    given, granted = allowance.for_swap_cache, settings.allowed_offloaded
    room, excess = _room_and_excess(settings, used, limits)
    slots = settings.beyond_own_swap(used.swap)
    if excess > granted:
        return min(given, max(0, slots - granted))  # It leaks, so it gets no further slot.
    # Swap of its own has slots to spare until the container has used it up.
    is_at_limit = excess > -SPARE or (room < SPARE and not settings.own_swap)
    if is_at_limit and _holds_slots(allowance, used):
        return max(given, _rounded_up(used.anon))
    return min(given, _rounded_up(max(0, slots - allowance.offloaded)))


def _room_and_excess(settings: CgroupSettings, used: usage.Usage, limits: Sequence[MemoryLimit]) -> tuple[float, float]:
    """What its limits leave once file cache has made way, and by how much it would pass them if all came back."""
    room = min((each.size - usage.current(each.cgroup) for each in limits), default=math.inf) + used.file
    return room, used.offloaded - (settings.own_swap or 0) - used.zswap_pool - room


def _rounded_up(size: int) -> int:
    return -(-size // _ROUNDING) * _ROUNDING
