"""The limits on how much may leave RAM, whatever its temperature."""

from memoffload.control import inputs
from memoffload.states import State
from memoffload.targets import Targets
from memoffload.units import MIN_STEP


def tightest(targets: Targets, sample: inputs.Sample, dropped_cache: int, node_room: int) -> tuple[int, State]:
    """How much more may leave, less the batch by which the kernel may overshoot, and the bound that says so."""
    if sample.limit is not None and sample.anon + sample.offloaded > sample.limit:
        return 0, State.MEMORY_LIMIT  # Swap is outside the limit, and must not keep a leak alive.
    out = sample.offloaded + dropped_cache
    return min(
        (sample.resident - targets.min_resident - MIN_STEP, State.MIN_RESIDENT),
        (int((sample.resident + out) * targets.max_offload) - out - MIN_STEP, State.MAX_OFFLOAD),
        (node_room, State.NODE_LIMIT),
    )
