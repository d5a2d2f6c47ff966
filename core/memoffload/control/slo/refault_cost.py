"""The cost of offloading idle anonymous memory, which is the refaults a minute that will follow.

A scan gives one reaccess rate for the whole oldest generation. Reclaim gives a finer one. It goes through that
generation in the kernel's order, and skips each page that was referenced since the last aging. The pages that it takes
are as likely to be used as their neighbours in that order. So the share that it skipped tells the cost of the stretch
that reclaim has reached, before anything has refaulted. Passing over pages tells the same, and offloads none.
"""

import math
from typing import NamedTuple

from memoffload.control.actions import Outcome, PassOver, Step
from memoffload.control.candidates import Candidate
from memoffload.control.parameters import Parameters
from memoffload.units import MIN_STEP


class Plan(NamedTuple):
    most: float
    pass_over: bool = False


class RefaultCost:
    """It is valid until the next aging, which reverses the order of reclaim."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._rate_here: float | None = None  # The share of the next pages that would refault in a minute.
        self._referenced = 0
        self._passing_fails = False  # The agent has looked at no page when it was asked to pass over.
        self._has_met_use = False  # A step has found more pages used than were spare.

    def plan(self, candidate: Candidate, spare: float) -> Plan:
        """The next step, when `spare` more bytes may refault in a minute."""
        parameters, average, here = self._parameters, candidate.reaccess_rate or 0, self._rate_here
        can_pass_over = candidate.can_pass_over and not self._passing_fails
        trusts_scan = not self._has_met_use and (candidate.is_all_scanned or not can_pass_over)
        if trusts_scan and candidate.size * average <= spare:
            return Plan(math.inf)
        if self._referenced > candidate.size * parameters.burst_idle_share:
            return Plan(0)  # A burst has made the scan worthless. The next aging shows what is still idle.
        if here is None and not can_pass_over:
            return Plan(spare / average if average else spare)
        if here is None:
            return Plan(MIN_STEP if candidate.minutes_watched else 0, pass_over=True)
        if MIN_STEP * here < spare:
            return Plan(math.inf)  # The step stops by itself when it has met as many used pages as are spare.
        if can_pass_over and here > parameters.warmer_than_average * average:
            return Plan(max(MIN_STEP, candidate.size * parameters.pass_over_share), pass_over=True)
        return Plan(0)

    def learn(self, candidate: Candidate, step: Step, outcome: Outcome) -> float:
        """Returns the cost of the step that had this outcome."""
        unused, stopped = outcome.anon_moved + outcome.passed_over, step.should_stop(outcome)
        self._has_met_use, self._rate_here = self._has_met_use or stopped, None
        self._referenced += outcome.referenced or 0
        self._passing_fails |= isinstance(step, PassOver) and not outcome.scanned
        if outcome.referenced is None or not candidate.minutes_watched:
            return outcome.anon_moved * (candidate.reaccess_rate or 0)
        # If pages are used at random, u times each on average, a share of exp(-u) of them is not referenced.
        rate = math.log1p(outcome.referenced / max(1, unused)) / candidate.minutes_watched
        if not stopped:  # Otherwise it may have just reached warmer pages than those that it took.
            self._rate_here = rate
        return outcome.anon_moved * rate
