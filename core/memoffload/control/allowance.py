"""Shares the promotion SLO between anonymous memory and file cache, and turns each share into steps."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from memoffload.control import inputs, pacing, steps
from memoffload.control.steps import MIN_STEP, Memory

_MAX_STEP = 256 << 20
_STEPS_A_ROUND = 3
_COHORT = 1 / 16


class Candidate(NamedTuple):
    """Memory of one kind that could be offloaded now."""

    size: int
    out: int  # How much of its kind is out already.
    hazard: float | None  # The share that would return a minute. None where only trying can tell.
    most_at_once: int
    most_scanned: int | None = None
    lukewarm: int = 0  # The part that the hazard comes from. It is taken to be last in line, and is never marked down.


class Allowance:
    def __init__(self) -> None:
        self.loads = {memory: pacing.Load() for memory in Memory}
        self._ramps = {memory: pacing.Ramp() for memory in Memory}
        self._hazards = dict.fromkeys(Memory, 0.0)
        self._markdown = pacing.Markdown()
        self._share = 1.0
        self._round_ends = dict.fromkeys(Memory, -math.inf)

    def stop(self, memory: Memory) -> None:
        self._ramps[memory].stop()

    def reprice(self) -> None:
        self._markdown = pacing.Markdown()

    def observe(self, promoted: inputs.Amount, seconds: float, span: float, budget: float) -> None:
        self.loads[Memory.ANON].observe(promoted.anon, seconds, span, budget)
        self.loads[Memory.FILE].observe(promoted.file, seconds, span, budget)
        self._markdown.observe(promoted.anon, seconds, span / 2)

    def begin_rounds(
        self, candidates: Mapping[Memory, Candidate], promoted: int, budget: float, now: float, length: float
    ) -> None:
        """`promoted` is the last minute's. The kind that refaults less for each byte out has first call on the SLO."""
        load = max(promoted, sum(each.rate for each in self.loads.values()))
        costs = {memory: self.loads[memory].rate / max(each.out, MIN_STEP) for memory, each in candidates.items()}
        for memory, candidate in candidates.items():
            if now < self._round_ends[memory]:
                continue
            self._round_ends[memory] = now + length
            aim = pacing.aim(budget) / (1 if costs[memory] == min(costs.values()) else 2)
            self._hazards[memory] = hazard = candidate.hazard or 0.0
            if candidate.hazard is None:
                least = max(int(aim), MIN_STEP)  # Harmless even if all of it returns, unless the budget is tiny.
                most = max(int((candidate.size + candidate.out) * _COHORT), least)
            else:
                least = max(int(candidate.size * _COHORT), MIN_STEP)
                most = self._affordable(candidate, aim - load) if hazard else candidate.size
                if load < aim / 2 and hazard * MIN_STEP < aim:
                    most = max(most, MIN_STEP)
            self._ramps[memory].begin_round(load / aim, least, most)

    def _affordable(self, candidate: Candidate, spare: float) -> int:
        at_full_price = spare / (candidate.hazard or 1)
        marked_down = min(at_full_price / self._markdown.share, candidate.size - candidate.lukewarm)
        self._share = at_full_price / marked_down if marked_down > at_full_price > 0 else 1.0
        return int(min(candidate.size, at_full_price / self._share))

    def step(self, candidates: Mapping[Memory, Candidate], room: int, brake: float) -> steps.Step | None:
        for memory, candidate in candidates.items():
            ramp = self._ramps[memory]
            pace = max(int(min(ramp.size / _STEPS_A_ROUND, _MAX_STEP) * brake), MIN_STEP)
            size = min(pace, ramp.left, room, candidate.size, max(candidate.most_at_once, MIN_STEP))
            if size >= MIN_STEP:
                priced = candidate.hazard is not None
                ceiling = min(room, candidate.size, ramp.left + _MAX_STEP if priced else 2 * size)
                return steps.Step(memory, size, ceiling, priced, candidate.most_scanned)
        return None

    def spend(self, memory: Memory, outcome: steps.Outcome) -> float:
        """Returns the promotions a minute that this is expected to cost."""
        self._ramps[memory].left -= outcome.tried
        price = outcome.anon_moved * self._hazards[memory]
        self.loads[memory].rate += price * self._share
        self._markdown.add(price)
        return price * self._share
