"""Whether the node is short of memory, and by how much."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from memoffload.units import MIN_STEP

# kubelet counts active cache as used, so on a healthy node full of cache its figure is small. It matters only near
# the eviction thresholds, which are a few hundred MiB at most.
_NEAR_EVICTION = 512 << 20
_HYSTERESIS = 1.25
_COMING_BACK = 0.25
_FASTEST_GROWTH = 1 << 30  # Bytes a second.
_PERIODS = (0.1, 1.0)


class Headroom(NamedTuple):
    """Of the host, or of a cgroup that limits all pods together."""

    available: int  # Counting all cache that could be dropped.
    before_eviction: int  # As kubelet counts it.


class Severity(IntEnum):
    NONE = 0
    MILD = 1
    SEVERE = 2  # Under half of the floor.


class Shortage(NamedTuple):
    severity: Severity = Severity.NONE
    need: int = 0
    margin: int = 0  # Above the floor.

    @property
    def next_look(self) -> float:
        """Seconds in which the margin could be gone."""
        return min(max(self.margin / _FASTEST_GROWTH, _PERIODS[0]), _PERIODS[1])


class Reclaiming(NamedTuple):
    """The node's running totals, in pages."""

    kswapd_scans: int
    refaults: int


def is_thrashing(before: Reclaiming, after: Reclaiming) -> bool:
    """For a time of stalls. A container at its own limit stalls without kswapd, and a stream without refaults."""
    scans = after.kswapd_scans - before.kswapd_scans
    return scans > 0 and after.refaults - before.refaults >= scans * _COMING_BACK


def judge(headrooms: Sequence[Headroom], floor: int, *, thrashing: bool, was_short: bool = False) -> Shortage:
    """While the node is `thrashing`, cache that counts as available is in use."""
    if not floor:
        return Shortage(margin=_FASTEST_GROWTH)
    levels = [(each.available, floor) for each in headrooms]
    levels += [(each.before_eviction, min(floor, _NEAR_EVICTION)) for each in headrooms]
    margin = min(level - least for level, least in levels)
    need = max(int(least * _HYSTERESIS) - level for level, least in levels)
    if any(level < least / 2 for level, least in levels):
        return Shortage(Severity.SEVERE, need)
    if thrashing:
        return Shortage(Severity.MILD, max(need, int(floor * (_HYSTERESIS - 1))))
    return Shortage(Severity.MILD, need) if margin < 0 or (was_short and need >= MIN_STEP) else Shortage(margin=margin)
