"""How much saved memory a node may offer to the scheduler, and who must leave when it is wanted back.

A pod that requests the resource is a borrower. Everything else on the node is an owner.
"""

from collections import deque
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from memoffload.api import node
from memoffload_operator import objects

LONGEST_GRACE = 30
_GRAIN = 16 << 20
_NOTABLE_RISE = 1.1
_LASTING = timedelta(minutes=1)


class Terms(NamedTuple):
    share: float
    window: timedelta


class Stock(NamedTuple):
    backed: int  # The share of what the owners save now.
    borrowers: list[objects.Pod]  # In the order in which they would be evicted.
    leaving: bool  # Another is about to be gone.

    @property
    def borrowed(self) -> int:
        return sum(pod.borrowed for pod in self.borrowers)


def take_stock(pods: Sequence[objects.Pod], report: objects.OffloadNode | None, share: float) -> Stock:
    """What a borrower saves is left out, or lending would pay for more lending."""
    saved = 0
    if report:
        owned = (report.containers.get(each.id) for pod in pods if not pod.borrowed for each in pod.containers)
        saved = sum(each.freed_bytes for each in (*owned, *report.services) if each)
    staying = [pod for pod in pods if pod.borrowed and not _is_leaving(pod)]
    staying.sort(key=lambda pod: (pod.priority, -pod.borrowed, pod.namespace, pod.name))
    return Stock(int(saved * share), staying, any(pod.borrowed and _is_leaving(pod) for pod in pods))


def _is_leaving(pod: objects.Pod) -> bool:
    """One that was deleted with a longer grace still holds its memory, and an eviction cuts that short."""
    return pod.deletion_grace is not None and pod.deletion_grace <= LONGEST_GRACE


def safe(stock: Stock, report: objects.OffloadNode | None, now: datetime) -> int:
    """Savings that other pods have already grown into are not there to lend."""
    if report is None or report.spare is None or report.short_since or node.is_silent(report.reported_at, now):
        return 0
    return min(stock.backed, stock.borrowed + report.spare)


class Offer:
    """The least that was safe during the last window, so it falls at once and rises slowly."""

    def __init__(self, advertised: int | None, now: datetime) -> None:
        self._readings = deque([(now, advertised or 0)])  # So a restart neither withdraws nor raises anything.

    def revise(self, reading: int, advertised: int | None, window: timedelta, now: datetime) -> int | None:
        """What to advertise. None withdraws the resource."""
        if reading != self._readings[-1][1]:
            self._readings.append((now, reading))
        while len(self._readings) > 1 and self._readings[1][0] <= now - window:
            self._readings.popleft()
        least = min(size for _, size in self._readings) // _GRAIN * _GRAIN
        return advertised if advertised and advertised <= least < advertised * _NOTABLE_RISE else least or None


def overdrawn(stock: Stock, report: objects.OffloadNode, now: datetime) -> int:
    """The requests that must leave. While the node has room, none must, whatever has become of the savings."""
    if report.short_since is None or report.reported_at is None or node.is_silent(report.reported_at, now):
        return 0
    unrelieved = report.spare == 0 and report.reported_at - report.short_since >= _LASTING and not stock.leaving
    return max(stock.borrowed - stock.backed, int(unrelieved))
