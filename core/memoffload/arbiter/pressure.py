"""Whether the node is short of memory, and by how much."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from memoffload.units import MIN_STEP

# kubelet counts active cache as used, so on a healthy node full of cache its figure is small. It matters only near
# the eviction thresholds, which are a few hundred MiB at most.
_NEAR_EVICTION = 512 << 20
_HYSTERESIS = 1.25  # A shortage ends at this multiple of the floor.
_COMING_BACK = 0.25  # The share of kswapd's scans that refaults must reach to count as thrashing.
_FASTEST_GROWTH = 1 << 30  # Bytes a second.
_PERIODS = (0.1, 1.0)  # The least and the most seconds between two checks.


class Headroom(NamedTuple):
    """What is left of the host's RAM, or under the limit of a cgroup that holds all pods."""

    available: int  # Counting all cache that could be dropped.
    before_eviction: int  # As kubelet counts it.


class Severity(IntEnum):
    NONE = 0
    MILD = 1
    SEVERE = 2  # Under half of the floor.


class NodePressure(NamedTuple):
    severity: Severity = Severity.NONE
    need: int = 0  # What must be freed to end the shortage.
    margin: int = 0  # What is available above the floor.

    @property
    def next_look(self) -> float:
        """The seconds in which the margin could be gone, and after which memory must be checked again."""
        return min(max(self.margin / _FASTEST_GROWTH, _PERIODS[0]), _PERIODS[1])


class Reclaiming(NamedTuple):
    """The node's running totals, in pages."""

    kswapd_scans: int
    refaults: int


def is_thrashing(before: Reclaiming, after: Reclaiming) -> bool:
    """Whether the stalls between two readings were the node's.

    A container at its own limit stalls without kswapd, and a process that streams a file stalls without refaults.
    """
    scans = after.kswapd_scans - before.kswapd_scans
    return scans > 0 and after.refaults - before.refaults >= scans * _COMING_BACK


def judge(headrooms: Sequence[Headroom], floor: int, *, thrashing: bool, was_short: bool = False) -> NodePressure:
    """While the node is `thrashing`, cache that counts as available is in use."""
    if not floor:
        return NodePressure(margin=_FASTEST_GROWTH)
    levels = [(each.available, floor) for each in headrooms]
    levels += [(each.before_eviction, min(floor, _NEAR_EVICTION)) for each in headrooms]
    margin = min(level - least for level, least in levels)
    need = max(int(least * _HYSTERESIS) - level for level, least in levels)
    if any(level < least / 2 for level, least in levels):
        return NodePressure(Severity.SEVERE, need)
    if thrashing:
        return NodePressure(Severity.MILD, max(need, int(floor * (_HYSTERESIS - 1))))
    return (
        NodePressure(Severity.MILD, need)
        if margin < 0 or (was_short and need >= MIN_STEP)
        else NodePressure(margin=margin)
    )
