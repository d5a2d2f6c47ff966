"""Whether the node is short of memory, and by how much."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

# kubelet counts active cache as used, so on a healthy node full of cache its figure is small. It matters only near
# the eviction thresholds, which are a few hundred MiB at most.
_NEAR_EVICTION = 512 << 20
_HYSTERESIS = 1.25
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


def judge(headrooms: Iterable[Headroom], floor: int, *, thrashing: bool) -> Shortage:
    """`thrashing` is stalls while kswapd runs: cache that counts as available is then in use."""
    available = min(min(each.available, each.before_eviction + max(0, floor - _NEAR_EVICTION)) for each in headrooms)
    if floor and available < floor:
        severity = Severity.SEVERE if available < floor / 2 else Severity.MILD
        return Shortage(severity, int(floor * _HYSTERESIS) - available)
    if floor and thrashing:
        return Shortage(Severity.MILD, int(floor * (_HYSTERESIS - 1)))
    return Shortage(margin=available - floor if floor else _FASTEST_GROWTH)
