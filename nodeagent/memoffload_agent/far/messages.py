"""What the agent's loop and the far-memory worker tell each other. Both types are immutable, so threads share them."""

from collections.abc import Sequence
from typing import NamedTuple

from memoffload.profiles import SiblingProfile
from memoffload.states import State
from memoffload.tiering.regions import FarTargets
from memoffload_agent.kernel.cgroup import Cgroup

# The seconds after which a reading is stale. One failed round is not enough, since a process that exits can cause it.
_STALE_WHEN_FAILING = 30.0
_STALE_WHEN_SILENT = 300.0


class FarRequest(NamedTuple):
    """Asks the worker to manage one container."""

    name: str  # For the log.
    members: Sequence[Cgroup]  # The container's own cgroup, and then its descendants.
    targets: FarTargets
    enforce: bool  # False under Observe.
    track_writes: bool
    sibling: SiblingProfile | None  # For a warm start. Only the container's first request is asked for it.


class FarReading(NamedTuple):
    """What the worker last found out about one container."""

    time: float  # Of the last round that succeeded.
    state: State
    problem: str | None = None  # Why the rounds since then have failed.
    far_access: float | None = None  # The share of accesses that goes to far memory.
    saveable: int | None = None
    popularity: tuple[int, ...] | None = None  # See tiering/dram_budget.py.
    cold_age: float = 0.0
    sketch: str | None = None  # See tiering/sketch.py.
    mixed: bool = False  # Much of its far memory lies in mixed regions, as a page scan leaves it.
    scanning_pages: bool = False
    demoted: int = 0  # This and the next two are running totals, in bytes.
    promoted: int = 0
    badly_migrated: int = 0

    def is_stale(self, now: float) -> bool:
        """Whether the container has gone unsampled for so long that its SLO is unknown."""
        return now - self.time > (_STALE_WHEN_FAILING if self.problem else _STALE_WHEN_SILENT)
