"""Shares the promotion SLO between anonymous memory and file cache, and turns each share into steps."""

import math

from memoffload.control import inputs, pacing, pricing, steps
from memoffload.control.candidates import Candidate, Candidates
from memoffload.control.steps import Memory
from memoffload.units import MIN_STEP

_MAX_STEP = 256 << 20
_STEPS_A_ROUND = 3
_COHORT = 1 / 16


class Allowance:
    def __init__(self) -> None:
        self.loads = {memory: pacing.Load() for memory in Memory}
        self._ramps = {memory: pacing.Ramp() for memory in Memory}
        self._round_ends = dict.fromkeys(Memory, -math.inf)
        self._price = pricing.Price()
        self._most_for_a_step = 0.0  # Promotions a minute.
        self._on_offer: Candidate | None = None  # What the last step was taken from.

    def stop(self, memory: Memory) -> None:
        self._ramps[memory].stop()

    def after_aging(self) -> None:
        self._price = pricing.Price()

    def observe(self, promoted: inputs.Amount, seconds: float, span: float, budget: float) -> None:
        self.loads[Memory.ANON].observe(promoted.anon, seconds, span, budget)
        self.loads[Memory.FILE].observe(promoted.file, seconds, span, budget)

    def begin_rounds(self, candidates: Candidates, promoted: int, budget: float, now: float, length: float) -> None:
        """`promoted` is the last minute's. The kind that refaults less for each byte out has first call on the SLO."""
        total = max(promoted, sum(each.rate for each in self.loads.values()))
        self._most_for_a_step = pacing.aim(budget) - min(total, pacing.aim(budget) / 2)
        costs = {memory: self.loads[memory].rate / max(each.out, MIN_STEP) for memory, each in candidates.items()}
        for memory, candidate in candidates.items():
            if now < self._round_ends[memory]:
                continue
            self._round_ends[memory] = now + length
            aim = pacing.aim(budget) / (1 if costs[memory] == min(costs.values()) else 2)
            load = self.loads[memory].rate if candidate.hazard == 0 else total  # What is free takes nobody's share.
            if candidate.hazard is None:
                least, most = _probe_sizes(candidate, aim, load)
            else:
                least = max(int(candidate.size * _COHORT), MIN_STEP)
                most = self._price.affordable(candidate, aim, load)
            self._ramps[memory].begin_round(load / aim, least, most)

    def step(self, candidates: Candidates, room: int, brake: float) -> steps.Step | None:
        for memory, candidate in candidates.items():
            ramp = self._ramps[memory]
            parts = 1 if self._price.measures(candidate) else _STEPS_A_ROUND  # A measured step stops by itself.
            pace = max(int(min(ramp.size / parts, _MAX_STEP) * brake), MIN_STEP)
            size = min(pace, ramp.left, room, candidate.size, max(candidate.most_at_once, MIN_STEP))
            if size >= MIN_STEP:
                self._on_offer, priced = candidate, candidate.hazard is not None
                ceiling = min(room, candidate.size, ramp.left + _MAX_STEP if priced else 2 * size)
                most_spared = int(self._most_for_a_step * max(candidate.watched, 1)) if priced else None
                pool = candidate.size if priced else None
                return steps.Step(memory, size, ceiling, priced, candidate.most_scanned, most_spared, pool)
        return None

    def spend(self, step: steps.Step, outcome: steps.Outcome) -> float:
        """Returns the promotions a minute that this is expected to cost."""
        ramp = self._ramps[step.memory]
        ramp.left -= outcome.tried
        if self._on_offer is None:
            return 0.0
        price = outcome.file_dropped * self._on_offer.seen_hazard
        if step.priced:
            price = self._price.charge(self._on_offer, outcome)
        self.loads[step.memory].rate += price
        if step.met_used_pages(outcome):
            ramp.left = 0
        elif ramp.left < MIN_STEP and self._price.measures(self._on_offer):
            self._round_ends[step.memory] = -math.inf  # This cohort has shown its price, and need not be waited for.
        return price


def _probe_sizes(candidate: Candidate, aim: float, load: float) -> tuple[int, int]:
    """The least and the most for a round of memory that has no price."""
    least = max(int(aim), MIN_STEP)  # Harmless even if all of it returns, unless the budget is tiny.
    most = max(int((candidate.size + candidate.out) * _COHORT), least)
    if candidate.most_scanned is None:  # With page ages the kernel spares what is in use, so what is out may double.
        most = max(most, candidate.out)
    return least, int(min(most, (aim - load) / candidate.seen_hazard)) if candidate.seen_hazard else most
