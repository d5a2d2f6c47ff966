"""Which memory could be offloaded now: by page ages where there are any, and otherwise by probing."""

import math
from typing import NamedTuple

from memoffload.control import cache as cache_
from memoffload.control import inputs, look
from memoffload.control import temperature as temperature_
from memoffload.control.steps import Memory
from memoffload.units import MIN_STEP, MINUTE

# Emptying the oldest generation makes the kernel age the others and go on into warm pages.
_RESERVE = 0.015
# Memory of which more than this returns in a base period is not worth its faults, even inside the SLO.
_WORTHLESS = 0.2
_LUKEWARM_DOUBLINGS = 1.5


class Candidate(NamedTuple):
    """Memory of one kind that could be offloaded now."""

    size: int
    out: int  # How much of its kind is out already.
    hazard: float | None  # The share that would return a minute. None where only trying can tell.
    most_at_once: int
    most_scanned: int | None = None
    lukewarm: int = 0  # The part that the hazard comes from. It is taken to be last in line.
    worthless: bool = False  # At that hazard.
    watched: float = 0.0  # Minutes since the last aging, once that is long enough to say how often pages are used.
    seen_hazard: float = 0.0  # For cache, the share of what is out that has been returning a minute.


Candidates = dict[Memory, Candidate]


def beyond_reserves(heat: temperature_.Temperature, pool: inputs.Amount) -> inputs.Amount:
    return inputs.Amount(pool.anon - MIN_STEP - int(heat.pool.anon * _RESERVE), pool.file - MIN_STEP)


def old_anon(heat: temperature_.Temperature, sample: inputs.Sample, pool: inputs.Amount, hazard: float) -> Candidates:
    """`pool` is what the oldest generation holds now. It still counts the pages used since the last aging."""
    since_aging = sample.time - heat.look.agings[-1]
    # Reuse has a heavy tail: about as much wakes in each doubling of the idle time.
    idle_for = heat.look.agings[-1] - heat.look.agings[0]
    doubling = pool.anon * hazard * idle_for / MINUTE
    woken = min(pool.anon / 2, doubling * math.log1p(since_aging / idle_for))
    size = beyond_reserves(heat, pool).anon - int(woken)
    # Reclaim skips used pages and corrects the count as it goes, so small steps make an old count safe.
    at_once = size if since_aging <= heat.base else size // 4
    candidate = Candidate(
        size,
        sample.offloaded,
        hazard,
        at_once,
        lukewarm=int(max(0, _LUKEWARM_DOUBLINGS * doubling - woken)),
        worthless=hazard * heat.base / MINUTE > _WORTHLESS and not sample.mostly_huge,
        watched=since_aging / MINUTE if since_aging >= heat.base / 2 else 0.0,
    )
    return {Memory.ANON: candidate}


def old_cache(heat: temperature_.Temperature, sample: inputs.Sample, pool: int, cache: cache_.Cache) -> Candidates:
    """Aging cannot see read(), and wipes the counts by which the kernel spares such cache. They need time to regrow."""
    if sample.time - heat.look.agings[-1] < heat.base * look.NEARLY:
        return {}
    size = pool - cache.in_use(sample.time) - MIN_STEP
    return {Memory.FILE: Candidate(size, cache.dropped, None, size, seen_hazard=cache.hazard)}


def by_probing(sample: inputs.Sample, dropped_cache: int) -> Candidates:
    """Reclaim clears the accessed bits as it scans. Once it has been round a list, every page looks unused to it."""
    return {
        memory: Candidate(size - MIN_STEP, out, None, size, max(size // 4, 8 * MIN_STEP))
        for memory, size, out in (
            (Memory.ANON, sample.anon, sample.offloaded),
            (Memory.FILE, sample.file, dropped_cache),
        )
    }
