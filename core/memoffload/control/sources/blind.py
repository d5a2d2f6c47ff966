"""Blind probing, the source of idleness for a container with no page ages: reclaim a little, and count the refaults."""

import math

from memoffload.control.actions import Outcome, ReclaimBlind, Step
from memoffload.control.candidates import Candidate, Candidates, Grant
from memoffload.control.file_cache import FileCache
from memoffload.control.idle.estimator import IdleEstimator
from memoffload.control.observations import Memory, Tick
from memoffload.control.parameters import Parameters
from memoffload.control.sources.source import IdleSource
from memoffload.targets import Targets
from memoffload.units import MIN_STEP


class BlindSource(IdleSource):
    """Reclaim clears accessed bits as it scans. Once it has been round an LRU list, every page looks idle to it.

    So after a step that has scanned much, that kind of memory waits for a cold age, in which the bits are set again.
    """

    blind = True

    def __init__(self, targets: Targets, estimator: IdleEstimator, cache: FileCache, parameters: Parameters) -> None:
        super().__init__(targets, estimator, cache, parameters)
        self._bits_cleared: dict[Memory, float] = {}

    def slo_working_set(self, working_set: int) -> float:
        return working_set * self._parameters.blind_budget_share

    def candidates(self, tick: Tick) -> Candidates:
        sample = tick.sample
        since = sample.time - self._targets.cold_age * self._parameters.nearly
        kinds = (Memory.ANON, sample.anon, sample.offloaded), (Memory.FILE, sample.file, self._cache.dropped)
        return {
            memory: Candidate(size - MIN_STEP, out, reaccess_rate=None, most_at_once=size, blind=True)
            for memory, size, out in kinds
            if self._bits_cleared.get(memory, -math.inf) <= since
        }

    def step(self, grant: Grant) -> Step:
        resident = grant.candidate.most_at_once
        max_scanned = max(int(resident * self._parameters.blind_scan_share), self._parameters.least_blind_scan)
        return ReclaimBlind(memory=grant.memory, size=grant.size, ceiling=grant.ceiling, max_scanned=max_scanned)

    def learn(self, step: Step, outcome: Outcome, cost: float, now: float) -> None:
        if step.blind and (step.should_stop(outcome) or self._met_stale_bits(step.memory, outcome)):
            self._bits_cleared[step.memory] = now

    def _met_stale_bits(self, memory: Memory, outcome: Outcome) -> bool:
        """The first step to reach a kind of memory finds every accessed bit set, and clears them."""
        return memory not in self._bits_cleared and (memory is Memory.FILE or not outcome.took_only_cache)
