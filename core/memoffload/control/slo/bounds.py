"""The limits of a container and its policy on how much may leave RAM, however idle it is."""

from typing import NamedTuple

from memoffload.control.observations import Sample
from memoffload.states import State
from memoffload.targets import Targets
from memoffload.units import MIN_STEP


class Bound(NamedTuple):
    room: int  # How much more may leave, less the one batch by which the kernel may overshoot.
    state: State  # What the user sees when this bound has no room left.


def tightest(targets: Targets, sample: Sample, dropped_cache: int) -> Bound:
    if sample.limit is not None and sample.anon + sample.offloaded > sample.limit:
        return Bound(0, State.MEMORY_LIMIT)  # Swap does not count against the limit, and must not keep a leak alive.
    out = sample.offloaded + dropped_cache
    return min(
        Bound(sample.resident - targets.min_resident - MIN_STEP, State.MIN_RESIDENT),
        Bound(int((sample.resident + out) * targets.max_offload) - out - MIN_STEP, State.MAX_OFFLOAD),
    )
