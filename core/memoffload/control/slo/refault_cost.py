"""The cost of offloading idle anonymous memory, which is the refaults a minute that will follow.

A scan gives one reaccess rate for the whole oldest generation. Reclaim gives a finer one. It goes through that
generation in the kernel's order, and skips each page that was referenced since the last aging. The pages that it takes
are as likely to be used as their neighbours in that order. So the share that it skipped tells the cost of the stretch
that reclaim has reached, before anything has refaulted.
"""

import math

from memoffload.control.actions import Outcome
from memoffload.control.candidates import Candidate
from memoffload.control.parameters import Parameters
from memoffload.units import MIN_STEP


class RefaultCost:
    """It is valid until the next aging, which changes the order of reclaim."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._uses_per_page: float | None = None  # Since the last aging, among the pages that the last step scanned.
        self._unreferenced_run = 0  # The bytes that have left since a step last met a referenced page.

    def is_measured(self, candidate: Candidate) -> bool:
        """Whether the last step has shown the cost of the pages that come next."""
        return self._uses_per_page is not None and candidate.minutes_watched > 0

    def most_within(self, candidate: Candidate, setpoint: float, refaults: float) -> int:
        """How much of the candidate can leave before the refaults a minute would pass the setpoint."""
        parameters = self._parameters
        spare, not_warm = setpoint - refaults, candidate.size - candidate.warm
        average = candidate.reaccess_rate or 0
        most = spare / average if average else math.inf
        if candidate.too_hot or average * parameters.least_worthwhile > setpoint:
            most = 0
        if self.is_measured(candidate):
            uses = self._uses_per_page or parameters.referenced_doubt / self._unreferenced_run
            most = min(max(most, not_warm), spare * candidate.minutes_watched / uses)
        if (
            refaults < setpoint * parameters.exploring_share
            and not_warm > parameters.least_worthwhile
            and MIN_STEP * self._reaccess_rate_here(candidate) < setpoint
        ):
            most = max(most, MIN_STEP)  # Only a step can show whether the next pages are idler than the average.
        return int(min(most, candidate.size))

    def learn(self, candidate: Candidate, outcome: Outcome) -> float:
        """Returns the cost of the step that had this outcome."""
        moved, referenced = outcome.anon_moved, outcome.referenced
        # If pages are used at random, u times each on average, a share of exp(-u) of them is not referenced.
        self._uses_per_page = math.log1p(referenced / moved) if moved and referenced is not None else None
        self._unreferenced_run = self._unreferenced_run + moved if self._uses_per_page == 0 else 0
        return moved * self._reaccess_rate_here(candidate)

    def _reaccess_rate_here(self, candidate: Candidate) -> float:
        if self.is_measured(candidate):
            return (self._uses_per_page or 0) / candidate.minutes_watched
        return candidate.reaccess_rate or 0
