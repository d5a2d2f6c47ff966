"""Notices offloading that does not pay, and rests the container for longer each time."""

from collections import deque

from memoffload.control import inputs, steps
from memoffload.ratelimit import Backoff
from memoffload.units import MIN_STEP, MINUTE

_LONGEST_REST = 8 * 3600.0
_MOST_INEFFECTIVE = 0.25
_FUTILE = 0.75
# In base periods: a breach this rare leaves 98% of minutes inside the SLO.
_REST_AFTER_BREACH = 25


class Setbacks:
    def __init__(self) -> None:
        self.ineffective = Backoff()
        self.poor_yield = dict.fromkeys(steps.Memory, Backoff())
        self.poor_compression = Backoff()  # While it lasts, anonymous memory goes straight to disk.
        self.failed_probe = dict.fromkeys(steps.Memory, Backoff())
        self.ineffective_bytes = 0  # A running total of what came back soon after leaving.
        self._recent: deque[tuple[float, steps.Step, int]] = deque()
        self._blind = False  # Whether the last step had no page ages.
        self._trials = dict.fromkeys(steps.Memory, steps.Outcome())

    @property
    def recently_offloaded(self) -> int:
        return sum(size for *_, size in self._recent)

    def resting(self, memory: steps.Memory, now: float) -> bool:
        return self.poor_yield[memory].active(now) or self.failed_probe[memory].active(now)

    def record(self, step: steps.Step, outcome: steps.Outcome, base: float, now: float, *, disk: bool) -> None:
        """`disk` is whether there is one to turn to."""
        self._blind = step.most_scanned is not None
        if moved := outcome.anon_moved + outcome.file_dropped:
            self._recent.append((now, step, moved))
        earlier = self._trials[step.memory]
        trial = steps.Outcome(tried=earlier.tried + outcome.tried, freed=earlier.freed + outcome.freed)
        self._trials[step.memory] = steps.Outcome() if trial.conclusive else trial
        if trial.poor and disk and step.memory is steps.Memory.ANON:
            self.poor_compression = self.poor_compression.trigger(now, 8 * base)
        elif trial.poor:
            self.poor_yield[step.memory] = self.poor_yield[step.memory].trigger(now, 2 * base)

    def check(
        self, sample: inputs.Sample, dropped_cache: int, fresh: int, promoted: inputs.Amount, budget: float, base: float
    ) -> None:
        """`fresh` came back since the last sample, and `promoted` in the last minute."""
        now = sample.time
        while self._recent and self._recent[0][0] < now - max(base, MINUTE):
            self._recent.popleft()
        recent = self.recently_offloaded
        self.ineffective_bytes += min(fresh, recent)
        guilty = steps.Memory.ANON if promoted.anon >= promoted.file else steps.Memory.FILE
        if self._blind and max(promoted) > max(budget, sample.resident * steps.BURST):
            # It may return on a period, and without ages only not probing keeps it.
            self.failed_probe[guilty] = self.failed_probe[guilty].trigger(now, base * _REST_AFTER_BREACH)
        if not recent:
            return
        breach = sum(promoted) > budget
        probed = sum(size for _, step, size in self._recent if step.memory is guilty and not step.priced)
        if probed and (breach or max(promoted) > probed * _FUTILE):
            # Where even the least probe can breach the SLO, probing again soon would breach it again.
            rest = self.failed_probe[guilty]
            settled = rest.remembered(now) or max(recent, sample.offloaded + dropped_cache) > sample.resident / 10
            whole = max(promoted) >= MIN_STEP / 2
            periods = _REST_AFTER_BREACH if breach and settled and whole and budget < 4 * MIN_STEP else 1
            self.failed_probe[guilty] = rest.trigger(now, base * periods)
        if breach and sum(promoted) > recent * _MOST_INEFFECTIVE:
            self.ineffective = self.ineffective.trigger(now, base)
            self._recent.clear()
