"""One container's placement: ranks its regions, keeps to the SLO, and switches itself off where that does not pay."""

from collections.abc import Sequence

from memoffload.profiles import SiblingProfile, warm_start_cold_age
from memoffload.ratelimit import Backoff
from memoffload.states import State
from memoffload.targets import LONGEST_SCAN_PERIOD
from memoffload.tiering import effectiveness, migration_plan, multiqueue, page_scan, sketch
from memoffload.tiering.regions import Moves, Region, Stock, Terms, spread

# Otherwise one access would breach the SLO of a container that is almost wholly idle.
_LEAST_ACCESSES = (16 << 20) / 10
_LEAST_ROUNDS = 3
_LONGEST_COLD_AGE = 8  # Times the policy's.
_LONGEST_OFF = 8  # Base periods, for uniform access, which may end at any time.
_AS_FORESEEN = 2  # Times a region's usual hits.
_SAME_PHASE = 0.75  # With fewer of a round's busy regions as foreseen, the workload has changed phase.
_TELLING, _CHANCE = 4, 3
_WORSE, _STIRRING = 1.25, 0.02
_PROBE_MEMORY = 0.6


def round_seconds(cold_age: float) -> float:
    return min(5.0, max(2.0, cold_age / 24))


class Placer:
    def __init__(self, terms: Terms, now: float, heritage: SiblingProfile | None = None) -> None:
        self.terms, self.regions = terms, list[Region]()
        self.migrations = effectiveness.Migrations()
        self.sieve = page_scan.Sieve()
        self.far_access: float | None = None
        self.saveable: int | None = None
        self.learnt_cold_age = heritage.cold_age if heritage else 0.0
        self._started, self._heritage = now, heritage
        self._locality = effectiveness.Locality()
        self._rounds = 0  # Since ranking last began.
        self._mixed_rate = self._probed_rate = self._near_accesses = 0.0
        self._watched, self._total_accesses = 0.0, _LEAST_ACCESSES
        self._alarm = 0.0  # The share of far accesses at which a rest is cut short.
        self._uniform = self._bad = Backoff()
        self._state = State.WARMING_UP
        self._ranking = True

    @property
    def ranking(self) -> bool:
        """Otherwise only a few far pages are probed, for the SLO."""
        return self._ranking

    @property
    def ranked(self) -> bool:
        return not self._ranking or self._rounds >= _LEAST_ROUNDS

    @property
    def cold_age(self) -> float:
        return max(self.terms.cold_age, self.learnt_cold_age)

    @property
    def _base(self) -> float:
        return min(self.terms.cold_age, LONGEST_SCAN_PERIOD)

    @property
    def _lifetime(self) -> float:
        return max(self._base / 2, 2 * round_seconds(self._base))

    def observe(self, hits: Sequence[int], probes: Sequence[int], seconds: float) -> None:
        """While ranking there are `hits` for each region, and `probes` are of mixed ones. Otherwise they are of all."""
        rate = sum(multiqueue.access_rate(each / seconds) for each in probes) / max(len(probes), 1)
        if not self._ranking:
            self._probed_rate += (rate - self._probed_rate) * (1 - _PROBE_MEMORY)
            far = self._probed_rate * sum(each.far for each in self.regions)
            self.far_access = far / max(far + self._near_accesses, _LEAST_ACCESSES)
            return
        self._mixed_rate += (rate - self._mixed_rate) * (1 - _PROBE_MEMORY)
        lifetime = self._lifetime
        if self._rounds:
            self._locality.observe(self.regions, hits, seconds, self._base / 4)
        self.migrations.observe(self.regions, hits, seconds, lifetime)
        rates = [each.rank.hit_rate for each in self.regions]
        activity = sum(hits) / seconds / usual if (usual := sum(rates)) else 1.0
        most = _AS_FORESEEN * seconds * activity
        # By regions and not by hits, of which a hot core that never moves can have most.
        # Only counts that chance would not give a typical region tell, or uniform access would always look new.
        telling = _TELLING + _CHANCE * sorted(hits)[len(hits) // 2] if hits else 0
        foreseen = [count <= most * rate + 2 for rate, count in zip(rates, hits, strict=True) if count >= telling]
        if sum(foreseen) + _TELLING < len(foreseen) * _SAME_PHASE:
            self._locality.forget()
            for region in self.regions:
                region.rank.doubt()
        for region, count in zip(self.regions, hits, strict=True):
            region.rank.observe(count, seconds, lifetime, activity)
        self._rounds, self._watched = self._rounds + 1, self._watched + seconds
        self._total_accesses = max(sum(each.accesses for each in self.regions), _LEAST_ACCESSES)
        self.far_access = self._far_accesses() / self._total_accesses

    def plan(self, stock: Stock, now: float) -> Moves:
        if not self._ranking:
            return self._listen(now)
        if not self.ranked:
            return Moves(self._state)
        terms, age = self.terms, now - self._started
        if self.migrations.too_many_bad(stock.near + stock.far):
            self.migrations.forget()
            self._bad = self._bad.trigger(now, self._base)
            self.learnt_cold_age = min(2 * self.cold_age, _LONGEST_COLD_AGE * terms.cold_age)
        elif not self._bad.remembered(now) and age > _LONGEST_COLD_AGE * self.cold_age:
            self.learnt_cold_age = 0.0
        backing_off = self._bad.active(now)
        may_sink = terms.may_sink and age >= terms.warmup and not backing_off
        trade = self._exchange(terms._replace(may_sink=may_sink), stock)
        trade.raise_due()
        if not backing_off:
            trade.raise_popular(written_only=self._locality.is_absent(self._base / 4))
        if may_sink:
            self._sink(trade, now)
        moves = trade.moves()
        self._state = moves.state
        if moves.state is State.SETTLED and age < max(terms.warmup, terms.cold_age) and not stock.far:
            self._state = State.WARMING_UP
        if backing_off:
            self._state = State.BACKING_OFF
        if not (moves.sink or moves.rise):
            self._consider_a_rest(stock, now)
        return moves._replace(state=self._state)

    def foresee(self, stock: Stock, now: float) -> None:
        """Under Observe, in place of a plan."""
        if self.ranked and now - self._started >= self.terms.cold_age:
            trade = self._exchange(self.terms, stock._replace(bandwidth=stock.near))
            self._sink(trade, now)
            self.saveable = sum(each.near for each in trade.moves().sink)

    def sieve_room(self, stock: Stock) -> int:
        return self.sieve.room(stock, self.terms, sum(each.near + each.far for each in self.regions))

    def marked(self, now: float) -> None:
        look = self.cold_age
        if self.sieve.siblings_share is not None:
            look = warm_start_cold_age(look, self.terms.warmup)
        self.sieve.wait(max(now + look, self._started + self.terms.warmup))

    def sieve_ended(self, total: int, now: float) -> None:
        if self._heritage and self.sieve.siblings_share is not None:
            self._heritage = self._heritage._replace(mixed=False)
        if self.sieve.sunk:
            self._uniform, self._mixed_rate = self._uniform._replace(until=min(self._uniform.until, now)), 0.0
        self.sieve.finish(total, now, self._base)

    def _exchange(self, terms: Terms, stock: Stock) -> migration_plan.Exchange:
        rate = spread(self.regions, self._mixed_rate)
        return migration_plan.Exchange(self.regions, terms, stock, rate, self._total_accesses)

    def _far_accesses(self) -> float:
        rate = spread(self.regions, self._mixed_rate)
        return sum(each.far_accesses(rate) for each in self.regions if each.far)

    def _inherited(self, now: float) -> SiblingProfile | None:
        return self._heritage if now - self._started < self.terms.warmup + 2 * self.cold_age else None

    def _sink(self, trade: migration_plan.Exchange, now: float) -> None:
        inherited, look = self._inherited(now), self.terms.cold_age
        vouched: set[Region] = set()
        if inherited and inherited.sketch:
            look = warm_start_cold_age(self.terms.cold_age, self.terms.warmup)
            vouched = sketch.vouched_for(inherited.sketch, self.regions, look)
        trade.sink_idle(lambda region: region.rank.idle >= self.cold_age or region in vouched)
        if now - self._started >= look:
            trade.sink_to_budget()

    def _consider_a_rest(self, stock: Stock, now: float) -> None:
        terms, inherited = self.terms, self._inherited(now)
        if self._locality.is_absent(self._base / 4):
            length = min(self._uniform.trigger(now, self._base).length, _LONGEST_OFF * self._base)
            self._uniform = Backoff(length, now + length)
        uniform, vouched = self._uniform.active(now), inherited is not None and inherited.mixed
        self.sieve.siblings_share = inherited.far if inherited and vouched else None
        wanted = terms.dram_budget is None or stock.near > terms.dram_budget + page_scan.WORTHWHILE
        # Regions have their turn first. The sieve's wait may overlap the end of the warm-up.
        its_turn = uniform or vouched or self._watched >= self.cold_age + self._lifetime / 2
        due = its_turn and now - self._started >= terms.warmup - self.cold_age
        rested = not (self.sieve.rest.active(now) or self._bad.active(now))
        if wanted and due and rested and self.sieve_room(stock) >= page_scan.WORTHWHILE:
            self.sieve.stage = page_scan.Stage.MARKING
        if uniform or self._bad.active(now) or self.sieve.running:
            far = self._far_accesses()
            self._ranking, self._near_accesses = False, sum(each.accesses for each in self.regions) - far
            self._probed_rate = far / max(1, sum(each.far for each in self.regions))
            share = self.far_access or 0
            self._alarm = terms.far_access if share <= terms.far_access else _WORSE * share
            if not (uniform or self._bad.active(now)):  # The sieve must not keep a popular region waiting.
                self._alarm = min(self._alarm, _WORSE * share + _STIRRING)
            self._state = State.NO_LOCALITY if uniform and not self._bad.active(now) else self._state

    def interrupt(self) -> None:
        """Ends a rest: its terms have changed, or its far pages are in use."""
        self.sieve.abandon()
        self._uniform = Backoff()
        if not self._ranking:
            self._resume()

    def _listen(self, now: float) -> Moves:
        if (self.far_access or 0) > self._alarm:
            self._mixed_rate = self._probed_rate
            self.interrupt()
        elif self.sieve.running:
            self.sieve.advance(now)
        elif not (self._uniform.active(now) or self._bad.active(now)):
            self._resume()
        return Moves(State.OFFLOADING if self.sieve.stage is page_scan.Stage.SINKING else self._state)

    def _resume(self) -> None:
        self._ranking, self._rounds = True, 0
        self._locality.forget()
