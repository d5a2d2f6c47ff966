"""Which memory could be offloaded now: by page ages where there are any, and otherwise by probing."""

from memoffload.control import harm, inputs
from memoffload.control import temperature as temperature_
from memoffload.control.allowance import Candidate
from memoffload.control.steps import MIN_STEP, Memory

# Emptying the oldest generation makes the kernel age the others and go on into warm pages.
_RESERVE = 0.015
# Memory of which more than this returns in a base period is not worth its faults, even inside the SLO.
_WORTHLESS = 0.1


def by_age(
    heat: temperature_.Temperature, sample: inputs.Sample, pool: inputs.Amount, hazard: float, dropped_cache: int
) -> dict[Memory, Candidate]:
    """`pool` is what the oldest generation holds now. It still counts the pages used since the last aging."""
    since_aging = sample.time - heat.look.agings[-1]
    found = {}
    if hazard * heat.base / harm.MINUTE <= _WORTHLESS or sample.mostly_huge:
        woken = min(0.5, hazard * since_aging / harm.MINUTE)
        size = pool.anon - MIN_STEP - int(heat.pool.anon * _RESERVE + pool.anon * woken)
        # Reclaim skips used pages and corrects the count as it goes, so small steps make an old count safe.
        found[Memory.ANON] = Candidate(size, sample.offloaded, hazard, size if since_aging <= heat.base else size // 4)
    # Aging cannot see read(), so old file cache is only a guess. It also wipes the counts by which the kernel
    # protects cache that is read often, and they need time to build up again.
    if since_aging >= heat.base / 4:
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
