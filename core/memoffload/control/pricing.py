"""The promotions a minute that offloading anonymous memory will cost.

A survey prices the pool as a whole. Reclaim goes through it in the kernel's order, and spares each page that was used
since the last aging. Pages that it takes are as likely to be used as their neighbours in that order, so the spared ones
price the stretch that reclaim has reached, before anything has been faulted back.
"""

import math

from memoffload.control import steps
from memoffload.control.candidates import Candidate
from memoffload.units import MIN_STEP, PAGE

# Memory so dear that the whole aim buys less than this saves next to nothing, and one unlucky batch breaches the SLO.
_LEAST_PURCHASE = 4 * MIN_STEP
_DOUBT = PAGE / 2  # Taken to have been spared when nothing was.


class Price:
    """Holds until the next aging, which shuffles the order."""

    def __init__(self) -> None:
        self._uses: float | None = None  # Of each page that the last step scanned, since the aging.
        self._clear_run = 0  # What has left since a page was last spared.

    def measures(self, candidate: Candidate) -> bool:
        return self._uses is not None and candidate.watched > 0

    def affordable(self, candidate: Candidate, aim: float, load: float) -> int:
        """How much may be offloaded now, when promotions are at `load`."""
        spare, dormant = aim - load, candidate.size - candidate.lukewarm
        hazard = candidate.hazard or 0
        most = spare / hazard if hazard else math.inf
        if candidate.worthless or hazard * _LEAST_PURCHASE > aim:
            most = 0
        if self.measures(candidate):
            most = max(most, dormant)
            most = min(most, spare * candidate.watched / (self._uses or _DOUBT / self._clear_run))
        if load < aim / 2 and dormant > _LEAST_PURCHASE and MIN_STEP * self._hazard_here(candidate) < aim:
            most = max(most, MIN_STEP)  # Only a step shows whether this stretch is cheaper.
        return int(min(most, candidate.size))

    def charge(self, candidate: Candidate, outcome: steps.Outcome) -> float:
        moved = outcome.anon_moved
        self._uses = math.log1p(outcome.spared / moved) if moved and outcome.spared is not None else None
        self._clear_run = self._clear_run + moved if self._uses == 0 else 0
        return moved * self._hazard_here(candidate)

    def _hazard_here(self, candidate: Candidate) -> float:
        return (self._uses or 0) / candidate.watched if self.measures(candidate) else candidate.hazard or 0
