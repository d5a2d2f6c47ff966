"""Who gives memory when the node is short, and how much."""

import math
from collections.abc import Mapping
from typing import NamedTuple, TypeVar

from memoffload.arbiter import routing
from memoffload.arbiter.shortage import Severity, Shortage
from memoffload.control import law as law_
from memoffload.control import steps
from memoffload.control.steps import Memory
from memoffload.units import MIN_STEP

# A job that waits for memory this much of the time needs back whatever is taken, and would starve.
_THRASHING = 0.3
_LARGEST_STEP = 256 << 20
Key = TypeVar("Key")


class Rank(NamedTuple):
    """The lesser gives first, and has first call on the disk."""

    critical: bool
    priority: int


class Offer(NamedTuple):
    rank: Rank
    cold: int
    room: int  # All that may leave, inside minResident, maxOffload and the open tiers.
    inside_slo: bool
    stalled: float  # The share of time.


class Demand(NamedTuple):
    size: int
    cold_only: bool


def offer(law: law_.Law, rank: Rank, route: routing.Route, room: int, now: float) -> Offer | None:
    if law.setbacks.poor_yield[Memory.ANON].active(now):
        return None
    stalled = max(law.harm.memory_pressure, law.harm.io_pressure) if law.harm else math.inf
    return Offer(rank, law.cold_anon(now), min(room, route.room), law.inside_slo, stalled)


def step(demand: Demand, latest: Offer, severity: Severity) -> steps.Step | None:
    """The demand rests on an earlier offer."""
    if not bears(latest, severity):
        return None
    most = min(latest.room, latest.cold) if demand.cold_only else latest.room
    size = min(demand.size, most, _LARGEST_STEP)
    pool = latest.cold if demand.cold_only else None
    return steps.Step(Memory.ANON, size, most, priced=False, pool=pool, urgent=True) if size >= MIN_STEP else None


def demands(shortage: Shortage, offers: Mapping[Key, Offer]) -> dict[Key, Demand]:
    """Best-effort containers give their cold memory and then the rest. Latency-critical ones follow, cold only."""
    ranked = sorted(offers.items(), key=lambda pair: (pair[1].rank, -pair[1].room))
    bearing = [(key, offer) for key, offer in ranked if bears(offer, shortage.severity)]
    turns = [
        *((key, min(offer.cold, offer.room), True) for key, offer in bearing if not offer.rank.critical),
        *((key, offer.room, False) for key, offer in bearing if not offer.rank.critical),
        *((key, min(offer.cold, offer.room), True) for key, offer in bearing if offer.rank.critical),
    ]
    found: dict[Key, Demand] = {}
    need = shortage.need
    for key, most, cold_only in turns:
        earlier = found[key].size if key in found else 0
        if (more := min(need, most - earlier)) >= MIN_STEP:
            found[key] = Demand(earlier + more, cold_only)
            need -= more
    return found


def bears(offer: Offer, severity: Severity) -> bool:
    """Only a severe shortage overrides an SLO, and only a best-effort container's."""
    overridden = severity is Severity.SEVERE and not offer.rank.critical
    return offer.inside_slo or (overridden and offer.stalled < _THRASHING)
