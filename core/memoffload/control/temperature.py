"""What page ages say about a container: its working set, its histograms, its cold age, and the price of offloading."""

import math

from memoffload.control import cohorts, cold_age, histograms, inputs, look
from memoffload.control.steps import BURST
from memoffload.targets import Targets
from memoffload.units import HUGE_PAGE, PAGE

# A return of a few times the SLO is learnt too, if it could recur within this many base periods: in 2% of minutes.
_SMALL_BURST, _OFTEN = 4, 25


class Temperature:
    def __init__(self, base: float) -> None:
        self.base = base
        self.look = look.Look(base)
        self.cohorts = cohorts.Cohorts()
        self.histograms = histograms.Histograms(base)
        self.history = cold_age.History()
        self.reuse = cold_age.Reuse()
        self.surveys: list[look.Survey] = []  # The last two: a long one and a short one.
        self.working_set: int | None = None
        self.pool = inputs.Amount()  # The oldest generation, as the last aging left it.
        self.cold_age = base
        self._discount = 1.0
        self._chosen = 0.0
        self._judged_at = math.nan

    def hazard(self, least_cold_age: float) -> float | None:
        """The share of the pool that would be faulted back a minute. None until a survey has priced it."""
        deepest = max(reversed(self.surveys), key=lambda survey: survey.idle_for, default=None)
        if deepest is None or deepest.idle_for < least_cold_age * look.NEARLY:
            return None
        return deepest.hazard * self._discount

    def pool_is_cold(self, now: float) -> bool:
        return len(self.look.agings) == 3 and now - self.look.agings[0] >= self.cold_age

    def mostly_idle_for(self, age: float, now: float) -> bool:
        """Of the idle memory that is still in RAM."""
        older = sum(cohort.resident for cohort in self.cohorts.all if now - cohort.latest >= age)
        return older > self.cohorts.total("resident") / 2

    def after_aging(self, sample: inputs.Sample, ages: inputs.Ages, working_set: int) -> None:
        readable, survey = self.look.after_aging(sample, ages)
        agings = self.look.agings
        if len(agings) < 3:
            self.surveys, self.pool = [], inputs.Amount()
            self.cohorts.shrink_to("resident", 0)
        if not readable:
            return
        if survey:
            self.pool = self.look.idle_since(ages, 0)
            self._count_survey(survey, sample, working_set)
        idle = self.look.idle_since(ages, -2)
        self.cohorts.shrink_to("offloaded", sample.offloaded)
        self.cohorts.shrink_to("resident", self.pool.anon)
        self.cohorts.add(cohorts.Cohort(agings[0], agings[-2], idle.anon - self.pool.anon, 0), sample.time)
        interval = agings[-1] - agings[-2]
        if self.base * look.NEARLY <= interval and (interval < look.LATE * self.base or not self.look.after_long):
            self.working_set = sample.resident - sum(idle)
            self.histograms.count_idle(self.cohorts, agings[-1])

    def count_promoted(self, size: int, sample: inputs.Sample, working_set: int, budget: float) -> None:
        returns = self.cohorts.take_back("offloaded", size, sample.time) if size else []
        self.histograms.count_promoted(returns, sample.time)
        if returns:
            minute = self.histograms.last_minute
            self._learn_reuse(minute, working_set * BURST, sample.time)
            soon = [each for each in minute if each.age <= _OFTEN * self.base]
            self._learn_reuse(soon, _SMALL_BURST * budget, sample.time)

    def count_offloaded(self, size: int, price: float, now: float) -> None:
        if not self.look.agings:
            return  # The policy's cold age changed during the step.
        self.cohorts.offload(size, self.look.agings[0], now)
        self.surveys = [survey.without(size, price / self._discount) for survey in self.surveys]
        self.histograms.count_offloaded(price / self._discount)

    def weigh_huge_pages(self, sample: inputs.Sample, promoted: float) -> None:
        """One access wakes a whole huge page, but faults back only a small one. What is out shows which holds."""
        self._discount = 1.0
        if sample.mostly_huge and (surveyed := self.hazard(0)) and (out := self.cohorts.total("offloaded")):
            self._discount = max(PAGE / HUGE_PAGE, min(1.0, (promoted + 2 * PAGE) / out / surveyed))

    def choose_cold_age(self, targets: Targets, budget: float, now: float) -> None:
        elapsed = now - self._judged_at
        if not elapsed < self.base / 2 * look.NEARLY:
            self._judged_at = now
            if promotions := self.promotions:
                best = cold_age.best(self.histograms.thresholds, promotions, budget)
                self.history.add(best, max(1, round(min(self.base / 2, elapsed))))
            self._chosen = self.history.choose(targets.percentile)
        self.cold_age = max(targets.cold_age, self._chosen, self.reuse.cold_age(now))

    @property
    def promotions(self) -> tuple[float, ...]:
        return self.histograms.promotions(self._discount)

    def _count_survey(self, survey: look.Survey, sample: inputs.Sample, working_set: int) -> None:
        self.surveys = [*self.surveys[-1:], survey]
        self.cohorts.shrink_to("resident", survey.idle)
        returns = self.cohorts.take_back("resident", survey.woke, self.look.agings[1])
        self.histograms.count_woken(survey, returns)
        self.reuse = self.reuse.after_survey(survey.woke, sample.time)
        burst = max(working_set * BURST, 4 * HUGE_PAGE if sample.mostly_huge else 0) / self._discount
        self._learn_reuse([each for each in returns if each.age >= self.cold_age * look.NEARLY], burst, sample.time)

    def _learn_reuse(self, returns: list[cohorts.Return], burst: float, now: float) -> None:
        if sum(each.size for each in returns) > burst:
            self.reuse = self.reuse.after_burst(returns, self.histograms.thresholds, now)
