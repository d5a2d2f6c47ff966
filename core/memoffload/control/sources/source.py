"""What the controller needs from a source of idleness: a way to tell which of a container's memory is not in use."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

from memoffload.control.actions import Action, Outcome, Step
from memoffload.control.candidates import Candidates, Grant
from memoffload.control.checkpoint import Checkpoint
from memoffload.control.file_cache import FileCache
from memoffload.control.idle.estimator import IdleEstimator
from memoffload.control.observations import Amount, NodeConstraints, Sample, Tick
from memoffload.control.parameters import Parameters
from memoffload.targets import Targets


class IdleSource(ABC):
    """The controller keeps one of each kind, and reclaims by the first that is usable.

    A source that comes before that one still sees every tick and step, so that it can become usable. One that comes
    after it sees none, so that two never measure at once.

    A source overrides only what it has: one that measures nothing needs just the abstract methods.
    """

    blind: ClassVar[bool] = False  # It cannot tell idle memory from used memory before reclaiming it.

    def __init__(self, targets: Targets, estimator: IdleEstimator, cache: FileCache, parameters: Parameters) -> None:
        self._targets, self._estimator, self._cache, self._parameters = targets, estimator, cache, parameters
        self.usable = True
        self.working_set: int | None = None  # None until it has been measured.
        self.cold: Amount | None = None  # In RAM and idle for the policy's coldAge or longer. None if unknown.

    def retarget(self, targets: Targets) -> None:
        self._targets = targets

    # Measuring.

    def wants_reading(self, now: float) -> bool:
        """Whether it needs its field of `IdleReadings` on a tick at that time. One flag is passed for all sources."""
        return False

    def observe(self, tick: Tick, working_set: int) -> bool:
        """Updates the three attributes. Returns whether a measurement has ended that changed the order of reclaim."""
        return False

    def next_measurement(self, constraints: NodeConstraints) -> float:
        """When `measure` will next have something to do."""
        return math.inf

    def measure(self, tick: Tick, candidates: Candidates, recently_offloaded: int) -> Action | None:
        """An action that must run before the next reading. It takes the place of a step on this tick."""
        return None

    # Reclaiming.

    @abstractmethod
    def slo_working_set(self, working_set: int) -> float:
        """The size of which the SLO's share may refault in a minute. It is smaller where the measure is unsure."""

    @abstractmethod
    def candidates(self, tick: Tick) -> Candidates:
        """The memory that could be reclaimed now, if the SLOs allowed it."""

    @abstractmethod
    def step(self, grant: Grant) -> Step:
        """The action that reclaims the granted part of one of this source's candidates."""

    @abstractmethod
    def learn(self, step: Step, outcome: Outcome, cost: float, now: float) -> None:
        """Takes note of a step, which may be another source's. `cost` is its expected refaults a minute."""

    # Reporting.

    @property
    def exhausted(self) -> bool:
        """Whether it is known that no cold memory is left in RAM."""
        return False

    def reclaimable_anon(self, now: float) -> int:
        """The anonymous memory that is known to have been idle for the cold age in use."""
        return 0

    def expected_anon(self, sample: Sample) -> int:
        """The anonymous memory that it may yet find cold, for which the node keeps room in the zswap pool."""
        return 0

    def save(self, checkpoint: Checkpoint) -> Checkpoint:
        """Returns the checkpoint with this source's fields filled in."""
        return checkpoint

    def restore(self, checkpoint: Checkpoint) -> None:  # noqa: B027 (a source need not keep anything)
        """Called only with a checkpoint of the same scan period."""
