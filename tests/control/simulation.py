"""A toy kernel with four generations, to run the law for hours in a second. The kernel tests are the real check."""

import dataclasses
from collections import deque

import numpy as np

from memoffload.control import inputs, law, learnt, steps
from memoffload.targets import Targets
from memoffload.units import MIN_STEP

MIB = 1 << 20
PAGE = 4096
TARGETS = Targets(0.001, 0.001, 0.002, 32 * MIB, 0.8, 120, 95, 60)
PERMIT = inputs.Permit(enforce=True, anon=True, node_room=1 << 50)


@dataclasses.dataclass(frozen=True)
class Pages:
    """Used every `period` seconds, or at random with a mean gap of `gap`, or never."""

    mib: float
    period: float = np.inf
    gap: float = np.inf
    phase: float = 0
    file: bool = False


def hot(mib):
    return Pages(mib, period=1)


def zipf_tail(mib, shortest, longest):
    """Each doubling of the mean gap holds as much memory."""
    return [Pages(mib / 16, gap=gap) for gap in np.geomspace(shortest, longest, 16)]


class Simulation:
    def __init__(self, *groups, ages=True, compressible=True, shuffled=True, seed=0, **targets):
        self.law = law.Law(dataclasses.replace(TARGETS, **targets))
        self.permit, self.compressible = PERMIT._replace(page_ages=ages), compressible
        self.random = np.random.default_rng(seed)
        self.groups = list(groups)
        self.group = np.repeat(range(len(groups)), [int(g.mib * MIB / PAGE) for g in groups])
        if shuffled:
            self.random.shuffle(self.group)
        self.members = [np.flatnonzero(self.group == index) for index in range(len(groups))]
        self.file = np.array([group.file for group in groups])[self.group]
        self.generation = np.where(self.file, -2, 0)  # New cache starts in the second oldest.
        self.last_used = np.zeros(len(self.group))
        self.used, self.out = np.ones(len(self.group), bool), np.zeros(len(self.group), bool)
        self.births = deque([-1.0] * 4, maxlen=4)
        self.youngest = self.now = self.requested = self.stall = self.hand = self.samples = 0
        self.promoted_anon = self.promoted_file = 0
        self.pressure = 0.0
        self.states, self.minutes, self.gaps, self.steps = [], [0], [], []

    @property
    def offloaded(self):
        return int((self.out & ~self.file).sum()) * PAGE

    @property
    def dropped(self):
        return int((self.out & self.file).sum()) * PAGE

    @property
    def promoted(self):
        return self.promoted_anon + self.promoted_file

    def idle_for(self, seconds):
        return int((self.now - self.last_used >= seconds).sum()) * PAGE

    def restart(self):
        self.law = learnt.resume(self.law.targets, learnt.export(self.law))
        return self

    def run(self, seconds):
        tick = law.tick_seconds(self.law.targets)
        for _ in range(int(seconds / tick)):
            self.use(tick)
            if self.now >= self.law.next_sample:
                self.decide()
        return self

    def decide(self):
        self.samples += 1
        anon, file = (int((~self.out & kind).sum()) * PAGE for kind in (~self.file, self.file))
        totals = self.stall, 0, self.promoted_anon, self.promoted_file
        sample = inputs.Sample(self.now, anon, file, self.offloaded, None, *totals)
        ages = self.ages() if self.permit.page_ages and self.law.wants_ages(self.now) else None
        decision = self.law.decide(sample, ages, self.permit)
        self.states.append(decision.state)
        if decision.age:
            self.age()
        if decision.step:
            self.steps.append((sample, self.law.harm, self.law.working_set, decision.step))
            self.law.record(decision.step, self.reclaim(decision.step), self.now)

    def use(self, tick):
        self.now += tick
        self.stall += self.pressure * tick
        for group, pages in zip(self.groups, self.members, strict=True):
            if (self.now + group.phase) // group.period == (self.now + group.phase - tick) // group.period:
                count = self.random.binomial(len(pages), -np.expm1(-tick / group.gap))
                pages = self.random.choice(pages, count, replace=False)
            self.touch(pages)
        if self.now // 60 >= len(self.minutes):
            self.minutes.append(0)

    def touch(self, pages):
        back = pages[self.out[pages]]
        gaps = self.now - self.last_used[pages]
        self.gaps.append((self.now, gaps[gaps >= 120]))
        self.used[pages], self.last_used[pages] = True, self.now
        self.out[back], self.generation[back] = False, self.youngest
        self.promoted_file += int(self.file[back].sum()) * PAGE
        self.promoted_anon += int((~self.file[back]).sum()) * PAGE
        self.minutes[-1] += len(back) * PAGE

    def age(self):
        self.generation[self.used & ~self.file] = self.youngest  # It cannot see read().
        self.used[:] = False
        np.maximum(self.generation, self.youngest - 2, out=self.generation)
        self.youngest += 1
        self.births.append(self.now)

    def ages(self):
        def size(generation, kind):
            return int(((self.generation == generation) & ~self.out & kind).sum()) * PAGE

        closed = enumerate(list(self.births)[1:], self.youngest - 3)
        return tuple(
            inputs.Generation(end, size(number, ~self.file), size(number, self.file), number == self.youngest - 3)
            for number, end in closed
        )

    def reclaim(self, step):
        """A clock hand, which passes over a used page once. With ages it goes through the oldest generation first."""
        self.requested += step.size
        is_file = step.memory is steps.Memory.FILE
        if not self.compressible and not is_file:
            return steps.Outcome(step.size, step.size)
        order = np.roll(np.arange(len(self.out)), -self.hand)
        order = order[~self.out[order] & (self.file[order] == is_file)]
        if self.permit.page_ages:
            order = order[np.argsort(self.generation[order], kind="stable")]
        once = self.permit.page_ages and is_file  # Through debugfs, which stops at the end of the oldest generation.
        if once:
            order = order[self.generation[order] == self.youngest - 3]
        moved = scanned = passed_over = 0
        while moved < step.size // PAGE and len(order) and scanned * PAGE < (step.most_scanned or np.inf):
            if step.met_used_pages(steps.Outcome(spared=passed_over * PAGE)):
                break
            for _ in range(1 if once else 2):  # One write goes round again if it has to.
                count = np.searchsorted(np.cumsum(~self.used[order]), MIN_STEP // PAGE) + 1
                seen, order = order[:count], order[count:]
                spared, taken = seen[self.used[seen]], seen[~self.used[seen]]
                self.out[taken], self.used[spared], self.generation[spared] = True, False, self.youngest
                order = order if once else np.concatenate([order, spared])
                moved, scanned, self.hand = moved + len(taken), scanned + len(seen), seen[-1] + 1
                passed_over += len(spared)
                if len(taken):
                    break
        size = moved * PAGE
        return steps.Outcome(
            size, size, 0 if is_file else size, size if is_file else 0, size, scanned * PAGE, passed_over * PAGE
        )
