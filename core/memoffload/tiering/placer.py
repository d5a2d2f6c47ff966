"""Decides, round by round, which of one container's regions lie in DRAM and which in far memory.

The placer is either ranking or suspended. While ranking, it samples every region and plans migrations. It is suspended
during a page scan, and during a backoff for uniform access or bad migrations. It then samples only a few far pages, to
watch the SLO.
"""

from collections.abc import Sequence

from memoffload.profiles import SiblingProfile, warm_start_cold_age
from memoffload.ratelimit import Backoff
from memoffload.states import State
from memoffload.targets import LONGEST_SCAN_PERIOD
from memoffload.tiering import effectiveness, migration_plan, multiqueue, sketch
from memoffload.tiering.page_scan import MIN_BYTES, PageScan, ScanStage
from memoffload.tiering.regions import FarTargets, Moves, Region, TierUsage, mixed_far_rate

_SHORTEST_ROUND, _LONGEST_ROUND = 2.0, 5.0  # Seconds.
_ROUNDS_IN_COLD_AGE = 24
_MIN_ROUNDS = 3  # The ranks are not used until this many rounds have been sampled.
# Without this floor, one access would breach the SLO of a container that is almost wholly idle.
_MIN_ACCESSES = (16 << 20) / 10
_SAMPLE_DECAY = 0.6  # The weight of the earlier rounds in the mean rate of the sampled far pages.

# The base period is the policy's cold age, up to LONGEST_SCAN_PERIOD. These three are in base periods.
_LIFETIME = 0.5
_LOCALITY_WINDOW = 0.25
_LONGEST_UNIFORM_BACKOFF = 8  # It is short because uniform access may end at any time.
_MIN_LIFETIME_ROUNDS = 2
_SCAN_DELAY_LIFETIMES = 0.5  # A page scan waits this much longer than the cold age, so that whole regions go first.

_COLD_AGE_GROWTH = 2  # Each back-off for bad migrations multiplies the cold age by this.
_LONGEST_COLD_AGE = 8  # Times the policy's.
_LEARNT_COLD_AGES = 8  # A container keeps a longer cold age until it has been managed for this many of them.
_WARM_START_COLD_AGES = 2  # The sibling's profile is used for this long after the warm-up.

# A region is busy in a round if it has at least _BUSY_HITS hits, plus _BUSY_MEDIANS times those of the median region.
_BUSY_HITS, _BUSY_MEDIANS = 4, 3
# Its hits were predicted if they are at most _PREDICTED_FACTOR times its usual ones, plus _PREDICTED_SLACK.
_PREDICTED_FACTOR, _PREDICTED_SLACK = 2, 2
# The phase is the same while this share of the busy regions was predicted, less _SAME_PHASE_SLACK regions.
_SAME_PHASE_SHARE, _SAME_PHASE_SLACK = 0.75, 4

_PAYING_PROMOTION = 1.3  # Promotions pay while their regions are this many times as busy as far memory.

# Ranking resumes if far accesses pass the SLO, or grow by this factor where they already had.
_RESUME_GROWTH = 1.25
_RESUME_SLACK = 0.02  # Unless migrations were bad, that growth plus this share is enough, even inside the SLO.


def round_seconds(cold_age: float) -> float:
    return min(_LONGEST_ROUND, max(_SHORTEST_ROUND, cold_age / _ROUNDS_IN_COLD_AGE))


class Placer:
    """In each round, call `observe`, and then `plan` under Enforce or `estimate_saveable` under Observe."""

    def __init__(self, targets: FarTargets, now: float, sibling: SiblingProfile | None = None) -> None:
        self.targets, self.regions = targets, list[Region]()
        self.bad_migrations = effectiveness.BadMigrations()
        self.scan = PageScan()
        self.far_access: float | None = None  # The share of accesses that goes to far memory.
        self.saveable: int | None = None
        self._learnt_cold_age = sibling.cold_age if sibling else 0.0
        self._started, self._sibling = now, sibling
        self._locality = effectiveness.Locality()
        self._uniform_backoff = self._migration_backoff = Backoff()
        self._state = State.WARMING_UP
        self._ranking = True
        self._rounds = 0  # Since ranking last began.
        self._ranked_seconds = 0.0
        self._total_accesses = _MIN_ACCESSES
        self._mixed_rate = 0.0  # The mean access rate of the far pages of mixed regions.
        # The mean access rate of all far pages. Their ranks would understate it, as they were picked for low ones.
        self._far_rate = 0.0
        # These two are used while ranking is suspended.
        self._dram_accesses = 0.0  # As they were when it was suspended.
        self._resume_above = 0.0  # The share of far accesses at which ranking resumes early.

    @property
    def ranking(self) -> bool:
        return self._ranking

    @property
    def ranked(self) -> bool:
        """Whether the regions have been sampled for long enough for their ranks to be used."""
        return not self._ranking or self._rounds >= _MIN_ROUNDS

    @property
    def cold_age(self) -> float:
        return max(self.targets.cold_age, self._learnt_cold_age)

    @property
    def _base_period(self) -> float:
        return min(self.targets.cold_age, LONGEST_SCAN_PERIOD)

    @property
    def _lifetime(self) -> float:
        """How long a region stays in its queue, unless it moves up."""
        return max(self._base_period * _LIFETIME, _MIN_LIFETIME_ROUNDS * round_seconds(self._base_period))

    @property
    def _locality_window(self) -> float:
        return self._base_period * _LOCALITY_WINDOW

    @property
    def _is_uniform(self) -> bool:
        """A few popular regions look like the hot core of any program, except that promoting them has paid."""
        promotions_pay = self.bad_migrations.promoted_hit_rate > _PAYING_PROMOTION * self._far_rate
        return self._locality.is_absent(self._locality_window) and not promotions_pay

    def observe(self, hits: Sequence[int], far_page_hits: Sequence[int], seconds: float) -> None:
        """While ranking, `hits` has a count for each region, and the sampled far pages are from mixed regions.

        While suspended, `hits` is empty, and the sampled far pages are from all regions.
        """
        rate = sum(multiqueue.access_rate(each / seconds) for each in far_page_hits) / max(len(far_page_hits), 1)
        if not self._ranking:
            self._far_rate += (rate - self._far_rate) * (1 - _SAMPLE_DECAY)
            far = self._far_rate * sum(each.far for each in self.regions)
            self.far_access = far / max(far + self._dram_accesses, _MIN_ACCESSES)
            return
        self._mixed_rate += (rate - self._mixed_rate) * (1 - _SAMPLE_DECAY)
        self._far_rate += (self._far_rate_in_round(hits, seconds) - self._far_rate) * (1 - _SAMPLE_DECAY)
        lifetime = self._lifetime
        if self._rounds:
            self._locality.observe(self.regions, hits, seconds, self._locality_window)
        self.bad_migrations.observe(self.regions, hits, seconds, lifetime)
        usual_rates = [each.rank.hit_rate for each in self.regions]
        activity = sum(hits) / seconds / usual if (usual := sum(usual_rates)) else 1.0
        if _is_new_phase(usual_rates, hits, seconds, activity):
            self._locality.reset()
            for region in self.regions:
                region.rank.discount_history()
        for region, count in zip(self.regions, hits, strict=True):
            region.rank.observe(count, seconds, lifetime, activity)
        self._rounds, self._ranked_seconds = self._rounds + 1, self._ranked_seconds + seconds
        self._total_accesses = max(sum(each.accesses for each in self.regions), _MIN_ACCESSES)
        self.far_access = self._far_accesses() / self._total_accesses

    def plan(self, usage: TierUsage, now: float) -> Moves:
        if not self._ranking:
            return self._plan_suspended(now)
        if not self.ranked:
            return Moves(self._state)
        targets, age = self.targets, now - self._started
        self._judge_migrations(usage, now)
        if targets.dram_budget is not None and age < targets.warmup:
            self._locality.reset()  # Promotions have had no chance yet to show that they pay.
        backing_off = self._migration_backoff.active(now)
        may_demote = targets.may_demote and age >= targets.warmup and not backing_off
        plan = self._new_plan(targets._replace(may_demote=may_demote), usage)
        plan.promote_required()
        if not backing_off:
            plan.promote_popular(written_only=self._is_uniform)
        if may_demote:
            self._add_demotions(plan, now)
        moves = plan.moves()
        self._state = moves.state
        if moves.state is State.SETTLED and age < max(targets.warmup, targets.cold_age) and not usage.far:
            self._state = State.WARMING_UP
        if backing_off:
            self._state = State.BACKING_OFF
        if not (moves.demote or moves.promote):
            self._judge_locality(now)
            self._start_scan_if_due(usage, now)
            self._suspend_if_due(now)
        return moves._replace(state=self._state)

    def estimate_saveable(self, usage: TierUsage, now: float) -> None:
        """Sets `saveable` to what a plan would demote if bandwidth were no limit."""
        if self.ranked and now - self._started >= self.targets.cold_age:
            plan = self._new_plan(self.targets, usage._replace(bandwidth=usage.dram))
            self._add_demotions(plan, now)
            self.saveable = sum(each.dram for each in plan.moves().demote)

    def interrupt(self) -> None:
        """Ends a page scan or a back-off for uniform access, and resumes ranking."""
        self.scan.stop()
        self._uniform_backoff = Backoff()
        if not self._ranking:
            self._resume()

    def scan_room(self, usage: TierUsage) -> int:
        return self.scan.room(usage, self.targets, sum(each.dram + each.far for each in self.regions))

    def scan_marked(self, now: float) -> None:
        """The page scan has marked every page, and now waits for the cold age and for the end of the warm-up."""
        cold_age = self.cold_age
        if self.scan.sibling_share is not None:
            cold_age = warm_start_cold_age(cold_age, self.targets.warmup)
        self.scan.wait(max(now + cold_age, self._started + self.targets.warmup))

    def scan_ended(self, container_size: int, now: float) -> None:
        if self._sibling and self.scan.sibling_share is not None:
            self._sibling = self._sibling._replace(mixed=False)  # A warm start has only one early scan.
        if self.scan.demoted:
            self._uniform_backoff = self._uniform_backoff._replace(until=min(self._uniform_backoff.until, now))
            self._mixed_rate = 0.0
        self.scan.finish(container_size, now, self._base_period)

    def _new_plan(self, targets: FarTargets, usage: TierUsage) -> migration_plan.MigrationPlan:
        rate = mixed_far_rate(self.regions, self._mixed_rate)
        return migration_plan.MigrationPlan(self.regions, targets, usage, rate, self._total_accesses)

    def _far_accesses(self) -> float:
        rate = mixed_far_rate(self.regions, self._mixed_rate)
        return sum(each.far_accesses(rate) for each in self.regions if each.far)

    def _far_rate_in_round(self, hits: Sequence[int], seconds: float) -> float:
        rates = (
            (self._mixed_rate if each.dram else multiqueue.access_rate(count / seconds), each.far)
            for each, count in zip(self.regions, hits, strict=True)
            if each.far
        )
        return sum(rate * size for rate, size in rates) / max(1, sum(each.far for each in self.regions))

    def _warm_start_profile(self, now: float) -> SiblingProfile | None:
        length = self.targets.warmup + _WARM_START_COLD_AGES * self.cold_age
        return self._sibling if now - self._started < length else None

    def _add_demotions(self, plan: migration_plan.MigrationPlan, now: float) -> None:
        sibling, wait = self._warm_start_profile(now), self.targets.cold_age
        cold_in_sibling: set[Region] = set()
        if sibling and sibling.sketch:
            wait = warm_start_cold_age(self.targets.cold_age, self.targets.warmup)
            cold_in_sibling = sketch.matching_regions(sibling.sketch, self.regions, wait)
        plan.demote_cold(lambda region: region.rank.idle >= self.cold_age or region in cold_in_sibling)
        if now - self._started >= wait:
            plan.demote_to_budget()

    def _judge_migrations(self, usage: TierUsage, now: float) -> None:
        """Too many bad migrations start a back-off, and lengthen the cold age until that back-off is forgotten."""
        if self.bad_migrations.too_many(usage.resident):
            self.bad_migrations.reset()
            self._migration_backoff = self._migration_backoff.trigger(now, self._base_period)
            self._learnt_cold_age = min(_COLD_AGE_GROWTH * self.cold_age, _LONGEST_COLD_AGE * self.targets.cold_age)
        elif not self._migration_backoff.remembered(now) and now - self._started > _LEARNT_COLD_AGES * self.cold_age:
            self._learnt_cold_age = 0.0

    def _judge_locality(self, now: float) -> None:
        if self._is_uniform:
            longest = _LONGEST_UNIFORM_BACKOFF * self._base_period
            length = min(self._uniform_backoff.trigger(now, self._base_period).length, longest)
            self._uniform_backoff = Backoff(length, now + length)

    def _start_scan_if_due(self, usage: TierUsage, now: float) -> None:
        targets, sibling = self.targets, self._warm_start_profile(now)
        self.scan.sibling_share = sibling.far if sibling and sibling.mixed else None
        wanted = targets.dram_budget is None or usage.dram > targets.dram_budget + MIN_BYTES
        regions_done = (
            self._uniform_backoff.active(now)
            or self.scan.sibling_share is not None
            or self._ranked_seconds >= self.cold_age + self._lifetime * _SCAN_DELAY_LIFETIMES
        )
        # The scan's wait of one cold age may overlap the end of the warm-up.
        due = regions_done and now - self._started >= targets.warmup - self.cold_age
        backing_off = self.scan.backoff.active(now) or self._migration_backoff.active(now)
        if wanted and due and not backing_off and self.scan_room(usage) >= MIN_BYTES:
            self.scan.stage = ScanStage.MARKING

    def _suspend_if_due(self, now: float) -> None:
        uniform, bad_migrations = self._uniform_backoff.active(now), self._migration_backoff.active(now)
        if not (uniform or bad_migrations or self.scan.running):
            return
        far = self._far_rate * sum(each.far for each in self.regions)
        self._ranking, self._dram_accesses = False, max(0.0, sum(each.accesses for each in self.regions) - far)
        share, slo = far / self._total_accesses, self.targets.far_access
        grown = _RESUME_GROWTH * far / (self._total_accesses + (_RESUME_GROWTH - 1) * far)
        self._resume_above = slo if share <= slo else grown
        if not bad_migrations:  # A region that becomes popular must not be kept waiting in far memory.
            self._resume_above = min(self._resume_above, grown + _RESUME_SLACK)
        if uniform and not bad_migrations:
            self._state = State.NO_LOCALITY

    def _plan_suspended(self, now: float) -> Moves:
        if (self.far_access or 0) > self._resume_above:
            self._mixed_rate = self._far_rate
            self.interrupt()
        elif self.scan.running:
            self.scan.advance(now)
        elif not (self._uniform_backoff.active(now) or self._migration_backoff.active(now)):
            self._resume()
        return Moves(State.OFFLOADING if self.scan.stage is ScanStage.DEMOTING else self._state)

    def _resume(self) -> None:
        self._ranking, self._rounds = True, 0
        self._locality.reset()


def _is_new_phase(usual_rates: Sequence[float], hits: Sequence[int], seconds: float, activity: float) -> bool:
    """Whether too many of this round's busy regions were not predicted by their usual hit rates.

    It counts regions and not hits, because a hot core that never moves can have most of the hits. It counts only
    regions that are busier than chance would make a typical one, or uniform access would always look new.
    """
    busy = _BUSY_HITS + _BUSY_MEDIANS * sorted(hits)[len(hits) // 2] if hits else 0
    factor = _PREDICTED_FACTOR * seconds * activity
    predicted = [
        count <= factor * rate + _PREDICTED_SLACK
        for rate, count in zip(usual_rates, hits, strict=True)
        if count >= busy
    ]
    return sum(predicted) + _SAME_PHASE_SLACK < len(predicted) * _SAME_PHASE_SHARE
