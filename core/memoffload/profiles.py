"""The summaries that containers exchange through the operator. Their sizes are bounds in the CRD."""

from typing import NamedTuple

SKETCH_SLOTS = 16  # The digits in a sketch of where far memory lies.
POPULARITY_LEVELS = 14  # The entries in a container's curve of bytes by access rate.

_WARM_START_SPEED_UP = 4
_LEAST_COLD_AGE = 2.0


class SiblingProfile(NamedTuple):
    """What a replica has found, for a new replica's warm start. Shares are of the sibling's anonymous memory."""

    cold_age: float
    offloaded: float = 0.0
    idle: float = 0.0  # Offloaded, or in RAM and known to be cold.
    far: float = 0.0
    sketch: str | None = None
    mixed: bool = False  # Much of its far memory was picked page by page.


def warm_start_cold_age(cold_age: float, warmup: float) -> float:
    """How long memory must be idle in a new replica whose sibling has found as much cold memory."""
    return min(cold_age, max(cold_age / _WARM_START_SPEED_UP, warmup / 2, _LEAST_COLD_AGE))
