"""Sizes each step so that refaults stay inside their SLO.

The SLO allows a number of refaulted bytes a minute: the budget. The controller aims lower, at the setpoint. A step
takes what is spare under the setpoint, divided by its cost. As in TCP's slow start, a ramp for each kind of memory
limits how much a round may take, so that a small amount has stayed out before a larger one follows.
"""

import math
from dataclasses import dataclass

from memoffload.control.actions import Outcome, Step
from memoffload.control.candidates import Candidate, Grant
from memoffload.control.observations import Amount, Memory
from memoffload.control.parameters import Parameters
from memoffload.control.slo.refault_cost import Plan, RefaultCost
from memoffload.units import MIN_STEP, MINUTE, PAGE


def setpoint_for(budget: float, parameters: Parameters) -> float:
    """The mean refaults to aim for, in bytes a minute. They come at random, so a small budget needs a wider margin."""
    pages, deviations = parameters.setpoint_share * budget / PAGE, parameters.setpoint_deviations
    # This solves mean + deviations * sqrt(mean) = pages.
    return ((math.sqrt(deviations**2 + 4 * pages) - deviations) / 2) ** 2 * PAGE


@dataclass(slots=True)
class _Round:
    size: int = 0
    left: int = 0  # The part of its size that no step has taken yet.
    ends: float = -math.inf


class StepSizer:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.average = 0.0  # Of the refaults a minute. A step's cost is added at once, before its refaults arrive.
        self._rounds = {memory: _Round() for memory in Memory}
        self._cost = RefaultCost(parameters)
        self._granted: Candidate | None = None  # The candidate of the last grant.
        self._setpoint = self.spare = 0.0

    def count_refaults(self, new: Amount, seconds: float, last_minute: int, window: float, budget: float) -> None:
        """`new` came in the `seconds` since the last sample. `window` is the time constant of the average."""
        weight = -math.expm1(-seconds / window)
        # Without the cap, one large burst would stop reclaim for longer than its hold and its back-off do.
        self.average = min(self.average + (sum(new) * MINUTE / seconds - self.average) * weight, budget)
        self._setpoint = setpoint_for(budget, self._parameters)
        self.spare = max(0.0, self._setpoint - max(last_minute, self.average))

    def restart_ramp(self, memory: Memory) -> None:
        self._rounds[memory] = _Round()

    def after_aging(self) -> None:
        self._cost = RefaultCost(self._parameters)

    def grant(self, memory: Memory, candidate: Candidate, room: int, load: float, now: float, length: float) -> Grant:
        """`room` is the bound on that memory, `load` the highest of the SLOs' loads, and `length` that of a round."""
        parameters, this_round, is_trial = self._parameters, self._rounds[memory], candidate.reaccess_rate is None
        if now >= this_round.ends:
            this_round = self._rounds[memory] = self._next_round(this_round, candidate, now + length)
        most, pass_over = Plan(math.inf) if is_trial else self._cost.plan(candidate, self.spare)
        if not pass_over:
            paced = min(this_round.size / parameters.steps_per_round, parameters.largest_step) * (1 - load)
            most = min(most, this_round.left, max(paced, MIN_STEP))
        size, self._granted = int(min(most, room, candidate.size)), candidate
        ceiling = min(room, candidate.size, parameters.trial_overshoot * size if is_trial else candidate.size)
        return Grant(memory, candidate, size, ceiling, int(self.spare), pass_over)

    def charge(self, step: Step, outcome: Outcome) -> float:
        """Takes a finished step off its round. Returns its cost: the refaults a minute that are expected of it."""
        self._rounds[step.memory].left -= outcome.tried
        if (candidate := self._granted) is None:
            return 0.0
        is_trial = not step.estimated
        cost = (
            outcome.file_dropped * candidate.read_back_rate if is_trial else self._cost.learn(candidate, step, outcome)
        )
        self.average += cost
        return cost

    def _next_round(self, last: _Round, candidate: Candidate, ends: float) -> _Round:
        parameters = self._parameters
        # A round whose bytes were mostly left unused has proved nothing.
        size = last.size * (parameters.growth if last.left < last.size * parameters.used_round_share else 1)
        if candidate.reaccess_rate is not None:
            size = max(size, int(candidate.size * parameters.first_round_share), MIN_STEP)
        elif not self.spare:
            size = 0
        else:
            # The setpoint's worth is harmless even if all of it refaults. Where the kernel skips what is in use, the
            # amount that is out may double in a round.
            least = max(self._setpoint, MIN_STEP)
            share = (candidate.size + candidate.in_use + candidate.out) * parameters.first_round_share
            most = max(least, share, 0 if candidate.blind else candidate.out)
            affordable = self.spare / candidate.read_back_rate if candidate.read_back_rate else math.inf
            size = int(min(max(size, least), most, affordable))
        return _Round(size, size, ends)
