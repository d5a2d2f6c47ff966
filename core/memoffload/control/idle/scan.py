"""The one measurement that a source of idleness gives the estimator."""

from typing import NamedTuple

from memoffload.units import MINUTE


class IdleScan(NamedTuple):
    """How much idle anonymous memory was used again while it was watched. That much would have refaulted."""

    idle_for: float  # The memory had been idle for this many seconds or more.
    duration: float  # Then it was watched for this many.
    idle: int
    reaccessed: int

    @property
    def reaccess_rate(self) -> float:
        """The share that was used again in a minute."""
        return self.reaccessed / self.idle * MINUTE / self.duration if self.idle else 0.0

    def without(self, size: int, reaccessed_a_minute: float) -> "IdleScan":
        """The scan of what is left after a step. If the step took idler pages than the average, the rate rises."""
        reaccessed = max(0, self.reaccessed - round(reaccessed_a_minute * self.duration / MINUTE))
        return self._replace(idle=max(reaccessed, self.idle - size), reaccessed=reaccessed)
