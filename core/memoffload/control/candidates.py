"""Which memory could be offloaded now: by page ages where there are any, and otherwise by probing."""

import math

from memoffload.control import harm, inputs, look
from memoffload.control import temperature as temperature_
from memoffload.control.allowance import Candidate
from memoffload.control.steps import MIN_STEP, Memory

# Emptying the oldest generation makes the kernel age the others and go on into warm pages.
_RESERVE = 0.015
# Memory of which more than this returns in a base period is not worth its faults, even inside the SLO.
_WORTHLESS = 0.2


def by_age(
    heat: temperature_.Temperature, sample: inputs.Sample, pool: inputs.Amount, hazard: float, dropped_cache: int
) -> dict[Memory, Candidate]:
    """`pool` is what the oldest generation holds now. It still counts the pages used since the last aging."""
    since_aging = sample.time - heat.look.agings[-1]
    found = {}
    if hazard * heat.base / harm.MINUTE <= _WORTHLESS or sample.mostly_huge:
        # Reuse has a heavy tail: about as much wakes in each doubling of the idle time.
        idle_for = heat.look.agings[-1] - heat.look.agings[0]
        doubling = heat.pool.anon * hazard * idle_for / harm.MINUTE
        woken = min(pool.anon / 2, doubling * math.log1p(since_aging / idle_for))
        size = pool.anon - MIN_STEP - int(heat.pool.anon * _RESERVE + woken)
        # Reclaim skips used pages and corrects the count as it goes, so small steps make an old count safe.
        at_once = size if since_aging <= heat.base else size // 4
        found[Memory.ANON] = Candidate(size, sample.offloaded, hazard, at_once, lukewarm=int(doubling))
    # Aging cannot see read(), so old file cache is only a guess. It also wipes the counts by which the kernel
    # protects cache that is read often, and they need time to build up again.
    if since_aging >= heat.base * look.NEARLY:
        size = pool.file - MIN_STEP - int(heat.pool.file * _RESERVE)
        found[Memory.FILE] = Candidate(size, dropped_cache, None, size // 2)
    return found


def by_probing(sample: inputs.Sample, dropped_cache: int) -> dict[Memory, Candidate]:
    """Reclaim clears the accessed bits as it scans. Once it has been round a list, every page looks unused to it."""
    return {
        memory: Candidate(size - MIN_STEP, out, None, size, max(size // 4, 8 * MIN_STEP))
        for memory, size, out in (
            (Memory.ANON, sample.anon, sample.offloaded),
            (Memory.FILE, sample.file, dropped_cache),
        )
    }
