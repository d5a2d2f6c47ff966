"""Which containers give up memory when the node is short, and how much."""

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

from memoffload.arbiter.pressure import NodePressure, Severity
from memoffload.control.actions import ReclaimUnderPressure
from memoffload.control.parameters import DEFAULTS
from memoffload.control.snapshot import Snapshot
from memoffload.units import MIN_STEP

# A container that is stalled for this share of the time needs back whatever is taken, and would make no progress.
_THRASHING = 0.3
Key = TypeVar("Key")


class ReclaimOrder(NamedTuple):
    """The container with the lesser value gives first, and is the first to use the disk's write budget."""

    critical: bool
    priority: int


class Reclaimable(NamedTuple):
    """What a container could give."""

    order: ReclaimOrder
    cold: int
    room: int  # All that may leave, inside minResident, maxOffload and the budgets of the open tiers.
    inside_slo: bool
    stalled: float  # The share of time.
    returned: int = 0  # What a latency-critical container has read back, as far as it may leave again.


class ReclaimRequest(NamedTuple):
    size: int
    cold_only: bool


def reclaimable(
    snapshot: Snapshot, order: ReclaimOrder, node_room: int, tier_room: int, returned: int = 0
) -> Reclaimable | None:
    """None for a container whose memory the tiers have lately refused."""
    if snapshot.poor_anon_yield:
        return None
    rates, room = snapshot.rates, min(snapshot.room(node_room), tier_room)
    stalled = max(rates.memory_pressure, rates.io_pressure) if rates else math.inf
    returned = min(returned, snapshot.room(node_room))
    return Reclaimable(order, snapshot.reclaimable_anon, room, snapshot.inside_slo, stalled, returned)


def requests(pressure: NodePressure, containers: Mapping[Key, Reclaimable]) -> dict[Key, ReclaimRequest]:
    """Best-effort containers give their cold memory and then the rest. Latency-critical ones follow, cold only.

    Last, in a severe shortage, these give what they have read back. Other pods were placed in the RAM that it had
    freed, so without that somebody would be evicted or killed because of offloading.
    """
    ordered = sorted(containers.items(), key=lambda pair: (pair[1].order, -pair[1].room))
    able = [(key, each) for key, each in ordered if can_give(each, pressure.severity)]
    turns = [
        *((key, min(each.cold, each.room), True) for key, each in able if not each.order.critical),
        *((key, each.room, False) for key, each in able if not each.order.critical),
        *((key, min(each.cold, each.room), True) for key, each in able if each.order.critical),
        *((key, each.returned, False) for key, each in ordered if pressure.severity is Severity.SEVERE),
    ]
    found: dict[Key, ReclaimRequest] = {}
    need = pressure.need
    for key, most, cold_only in turns:
        earlier = found[key].size if key in found else 0
        if (more := min(need, most - earlier)) >= MIN_STEP:
            found[key] = ReclaimRequest(earlier + more, cold_only)
            need -= more
    return found


def step(request: ReclaimRequest, latest: Reclaimable | None, severity: Severity) -> ReclaimUnderPressure | None:
    """The request was worked out from an earlier tick, so it is cut to what the container can give now."""
    if latest is None:
        return None
    most = min(latest.room, latest.cold) if request.cold_only or latest.order.critical else latest.room
    most = most if can_give(latest, severity) else 0
    if severity is Severity.SEVERE and not request.cold_only:
        most = max(most, latest.returned)
    size = min(request.size, most, DEFAULTS.largest_step)
    if size < MIN_STEP:
        return None
    return ReclaimUnderPressure(size=size, ceiling=most, max_looked_at=latest.cold if request.cold_only else None)


def can_give(container: Reclaimable, severity: Severity) -> bool:
    """Only a severe shortage overrides an SLO, and only a best-effort container's."""
    overridden = severity is Severity.SEVERE and not container.order.critical
    return container.inside_slo or (overridden and container.stalled < _THRASHING)
