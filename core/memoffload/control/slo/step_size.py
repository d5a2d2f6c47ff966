"""Sizes each step so that refaults stay inside their SLO.

The SLO allows a number of refaulted bytes a minute: the budget. The controller aims lower, at the setpoint. Once a
round, what is spare under the setpoint decides how much anonymous memory and how much file cache may leave, and a
`Ramp` for each limits how fast that may grow. A step is a part of its round, and shrinks as any SLO comes near.
"""

import math

from memoffload.control.actions import Outcome, Step
from memoffload.control.candidates import Candidate, Candidates, Grant
from memoffload.control.observations import Amount, Memory
from memoffload.control.parameters import Parameters
from memoffload.control.slo.ramp import Ramp
from memoffload.control.slo.refault_cost import RefaultCost
from memoffload.units import MIN_STEP, MINUTE, PAGE


def setpoint_for(budget: float, parameters: Parameters) -> float:
    """The mean refaults to aim for, in bytes a minute. They come at random, so a small budget needs a wider margin."""
    pages, deviations = parameters.setpoint_share * budget / PAGE, parameters.setpoint_deviations
    # This solves mean + deviations * sqrt(mean) = pages.
    return ((math.sqrt(deviations**2 + 4 * pages) - deviations) / 2) ** 2 * PAGE


class StepSizer:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        # Moving averages of the refaults a minute. A step's cost is added at once, before its refaults arrive.
        self.averages = dict.fromkeys(Memory, 0.0)
        self._ramps = {memory: Ramp(parameters) for memory in Memory}
        self._round_ends = dict.fromkeys(Memory, -math.inf)
        self._cost = RefaultCost(parameters)
        self._most_step_cost = 0.0
        self._granted: Candidate | None = None  # The candidate of the last grant.

    def count_refaults(self, refaults: Amount, seconds: float, scan_period: float, budget: float) -> None:
        """`refaults` came in the `seconds` since the last sample."""
        weight = -math.expm1(-seconds / scan_period)
        for memory, size in (Memory.ANON, refaults.anon), (Memory.FILE, refaults.file):
            average = self.averages[memory] + (size * MINUTE / seconds - self.averages[memory]) * weight
            self.averages[memory] = min(average, self._parameters.most_average_budgets * budget)

    def restart_ramp(self, memory: Memory) -> None:
        self._ramps[memory].stop()

    def forget_cost(self) -> None:
        self._cost = RefaultCost(self._parameters)

    def begin_rounds(self, candidates: Candidates, refaults: int, budget: float, now: float, length: float) -> None:
        """Starts a round for each kind of memory whose last round is over. `refaults` are those of the last minute."""
        parameters, setpoint = self._parameters, setpoint_for(budget, self._parameters)
        total = max(refaults, sum(self.averages.values()))
        self._most_step_cost = setpoint - min(total, setpoint * (1 - parameters.least_step_share))
        per_byte = {memory: self.averages[memory] / max(each.out, MIN_STEP) for memory, each in candidates.items()}
        for memory, candidate in candidates.items():
            if now < self._round_ends[memory]:
                continue
            self._round_ends[memory] = now + length
            # The kind that refaults less for each byte that is out may use the whole setpoint.
            share = setpoint * (1 if per_byte[memory] == min(per_byte.values()) else parameters.costlier_kind_share)
            # Memory that will not refault at all is not held back by the refaults of the other kind.
            rate = self.averages[memory] if candidate.reaccess_rate == 0 else total
            if candidate.reaccess_rate is None:
                least, most = self._trial_round(candidate, share, rate)
            else:
                least = max(int(candidate.size * parameters.first_round_share), MIN_STEP)
                most = self._cost.most_within(candidate, share, rate)
            self._ramps[memory].begin_round(rate / share, least, most)

    def grant(self, candidates: Candidates, rooms: dict[Memory, int], worst_slo_load: float) -> Grant | None:
        """The next step of the first kind of memory whose round has a batch left. `rooms` are the bounds on each."""
        parameters = self._parameters
        for memory, candidate in candidates.items():
            ramp, room = self._ramps[memory], rooms[memory]
            # A step whose cost is measured stops by itself when it meets used pages, so it may take the whole round.
            steps = 1 if self._cost.is_measured(candidate) else parameters.steps_per_round
            paced = max(int(min(ramp.size / steps, parameters.largest_step) * (1 - worst_slo_load)), MIN_STEP)
            size = min(paced, ramp.left, room, candidate.size, max(candidate.most_at_once, MIN_STEP))
            if size < MIN_STEP:
                continue
            self._granted = candidate
            is_trial = candidate.reaccess_rate is None
            overshot = parameters.trial_overshoot * size if is_trial else ramp.left + parameters.largest_step
            max_referenced = int(self._most_step_cost * max(candidate.minutes_watched, 1))
            return Grant(memory, candidate, size, min(room, candidate.size, overshot), max_referenced)
        return None

    def charge(self, step: Step, outcome: Outcome) -> float:
        """Takes a finished step off its round. Returns its cost: the refaults a minute that are expected of it."""
        ramp, candidate = self._ramps[step.memory], self._granted
        ramp.left -= outcome.tried
        if candidate is None:
            return 0.0
        cost = (
            self._cost.learn(candidate, outcome) if step.estimated else outcome.file_dropped * candidate.read_back_rate
        )
        self.averages[step.memory] += cost
        if step.estimated and step.should_stop(outcome):
            ramp.left = 0  # The step reached memory that is in use.
        elif ramp.left < MIN_STEP and self._cost.is_measured(candidate):
            self._round_ends[step.memory] = -math.inf  # This round's cost is known, so the next need not wait for it.
        return cost

    def _trial_round(self, candidate: Candidate, setpoint: float, refaults: float) -> tuple[int, int]:
        """The least and the most for a round of memory whose cost only a trial can show."""
        least = max(int(setpoint), MIN_STEP)  # This is harmless even if all of it refaults, unless the budget is tiny.
        # A blind round is sized by all the memory that it may meet, so a count of the cold part does not slow it.
        within_reach = candidate.most_at_once - MIN_STEP if candidate.blind else candidate.size
        most = max(int((within_reach + candidate.out) * self._parameters.first_round_share), least)
        if not candidate.blind:  # The kernel skips what is in use, so what is out may double in a round.
            most = max(most, candidate.out)
        if candidate.read_back_rate:
            most = int(min(most, (setpoint - refaults) / candidate.read_back_rate))
        return least, most
