"""A toy kernel with four generations, to run the controller for hours in a second. Kernel tests are the real check."""

import dataclasses
from collections import deque

import numpy as np

from memoffload.control import visible_state
from memoffload.control.actions import Age, Outcome, ReadAccessedBits, Reclaim
from memoffload.control.controller import Controller
from memoffload.control.observations import (
    AccessedBits,
    Generation,
    IdleReadings,
    Memory,
    NodeConstraints,
    Sample,
    Tick,
)
from memoffload.control.parameters import DEFAULTS
from memoffload.recording.trace import Recorder
from memoffload.stored_checkpoint import StoredCheckpoint
from memoffload.targets import Targets
from memoffload.units import MIN_STEP

MIB = 1 << 20
PAGE = 4096
TARGETS = Targets(0.001, 0.001, 0.002, 32 * MIB, 0.8, 120, 95, 60)
CONSTRAINTS = NodeConstraints(enforce=True, anon=True, node_room=1 << 50)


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
    def __init__(
        self,
        *groups,
        ages=True,
        compressible=True,
        shuffled=True,
        seed=0,
        sibling=None,
        parameters=DEFAULTS,
        recorder=None,
        **targets,
    ):
        self.targets, self.recorder = dataclasses.replace(TARGETS, **targets), recorder or Recorder()
        self.start(sibling=sibling, parameters=parameters)
        self.constraints, self.compressible = CONSTRAINTS._replace(page_ages=ages), compressible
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
        self.refaulted_anon = self.refaulted_file = 0
        self.pressure, self.bits = 0.0, None
        self.takes_cache_first = False  # A blind step for anonymous memory then drops file cache while there is any.
        # As from Linux 6.14: the pages that were found used once, and those that have ever been moved for their use.
        self.moves_at_second_use = False
        self.seen_once, self.was_moved = np.zeros((2, len(self.group)), bool)
        self.states, self.minutes, self.gaps, self.steps = [], [0], [], []

    @property
    def offloaded(self):
        return int((self.out & ~self.file).sum()) * PAGE

    @property
    def dropped(self):
        return int((self.out & self.file).sum()) * PAGE

    @property
    def refaulted(self):
        return self.refaulted_anon + self.refaulted_file

    def idle_for(self, seconds):
        return int((self.now - self.last_used >= seconds).sum()) * PAGE

    @property
    def snapshot(self):
        return self.controller.snapshot(self.now)

    def start(self, checkpoint=None, sibling=None, parameters=DEFAULTS):
        self.controller = Controller(self.targets, checkpoint=checkpoint, sibling=sibling, parameters=parameters)
        self.trace = self.recorder.open("simulated", self.controller)
        self.trace.started(self.targets, checkpoint, sibling)

    def restart(self):
        self.trace.close()
        self.start(StoredCheckpoint.of(self.controller.checkpoint()).checkpoint())
        return self

    def allocate(self, group):
        """Adds anonymous memory, as a program that is loading does."""
        count = int(group.mib * MIB / PAGE)
        self.members.append(np.arange(count) + len(self.group))
        new = {"group": len(self.groups), "generation": self.youngest, "last_used": self.now, "used": True}
        for name, value in (new | dict.fromkeys(("file", "out", "seen_once", "was_moved"), False)).items():
            setattr(self, name, np.append(getattr(self, name), np.full(count, value)))
        self.groups.append(group)
        return self

    def run(self, seconds):
        tick, next_sample = self.snapshot.tick_seconds, self.snapshot.next_sample
        for _ in range(int(seconds / tick)):
            self.use(tick)
            if self.now >= next_sample:
                next_sample = self.decide().next_sample
        return self

    def decide(self):
        self.samples += 1
        anon, file = (int((~self.out & kind).sum()) * PAGE for kind in (~self.file, self.file))
        totals = self.stall, 0, self.refaulted_anon, self.refaulted_file
        sample = Sample(self.now, anon, file, self.offloaded, None, *totals)
        wanted = self.controller.wants_readings(self.now)
        readings = IdleReadings(self.ages() if self.constraints.page_ages and wanted else None, self.bits)
        self.bits = None
        tick = Tick(sample, readings, self.constraints)
        decision, snapshot = self.controller.decide(tick)
        self.trace.decided(tick, wanted, decision, snapshot)
        self.states.append(visible_state.choose(decision, snapshot))
        if isinstance(decision.action, Age):
            self.age(afresh=decision.action.afresh)
        if isinstance(decision.action, ReadAccessedBits):
            self.read_accessed_bits(clear=decision.action.clear)
        if isinstance(step := decision.action, Reclaim):
            self.steps.append((sample, snapshot.rates, snapshot.working_set, step))
            outcome = self.reclaim(step)
            self.controller.learn(step, outcome, self.now)
            self.trace.learnt(step, outcome, self.now)
        return snapshot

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
        self.refaulted_file += int(self.file[back].sum()) * PAGE
        self.refaulted_anon += int((~self.file[back]).sum()) * PAGE
        self.minutes[-1] += len(back) * PAGE

    def read_accessed_bits(self, *, clear):
        idle, used = (int((kind & ~self.out & ~self.file).sum()) * PAGE for kind in (~self.used, self.used))
        self.bits = AccessedBits(self.now, 0, 0, True) if clear else AccessedBits(self.now, idle, used, False)
        self.used &= not clear

    def age(self, *, afresh=False):
        if afresh and (oldest := (self.generation == self.youngest - 3) & ~self.file).any():
            self.generation[oldest] = self.youngest + 1
            self._new_generation()
        moves = self.used & ~self.file  # It cannot see read().
        if self.moves_at_second_use:
            moves, self.seen_once = moves & (self.seen_once | self.was_moved), self.seen_once | moves
            self.was_moved |= moves
        self.generation[moves] = self.youngest
        self.used[:] = False
        self._new_generation()

    def _new_generation(self):
        self.seen_once[self.generation < self.youngest - 2] = False
        np.maximum(self.generation, self.youngest - 2, out=self.generation)
        self.youngest += 1
        self.births.append(self.now)

    def ages(self):
        def size(generation, kind):
            return int(((self.generation == generation) & ~self.out & kind).sum()) * PAGE

        closed = enumerate(list(self.births)[1:], self.youngest - 3)
        return tuple(
            Generation(end, size(number, ~self.file), size(number, self.file), number == self.youngest - 3)
            for number, end in closed
        )

    def reclaim(self, step):
        """A clock hand, which passes over a used page once. With ages it goes through the oldest generation first."""
        self.requested += step.size
        is_file = step.memory is Memory.FILE
        if not is_file and self.takes_cache_first and (self.file & ~self.out).sum() * PAGE >= step.size:
            return dataclasses.replace(self.reclaim(dataclasses.replace(step, memory=Memory.FILE)), freed=0)
        if not self.compressible and not is_file:
            return Outcome(step.size, step.size)
        order = np.roll(np.arange(len(self.out)), -self.hand)
        order = order[~self.out[order] & (self.file[order] == is_file)]
        if self.constraints.page_ages:
            order = order[np.argsort(self.generation[order], kind="stable")]
        once = (
            self.constraints.page_ages and is_file
        )  # Through debugfs, which stops at the end of the oldest generation.
        if once:
            order = order[self.generation[order] == self.youngest - 3]
        moved = scanned = passed_over = 0
        while moved < step.size // PAGE and len(order) and scanned * PAGE < (getattr(step, "max_scanned", np.inf)):
            if step.should_stop(Outcome(referenced=passed_over * PAGE)):
                break
            for _ in range(1 if once else 2):  # One write goes round again if it has to.
                count = np.searchsorted(np.cumsum(~self.used[order]), MIN_STEP // PAGE) + 1
                seen, order = order[:count], order[count:]
                skipped, taken = seen[self.used[seen]], seen[~self.used[seen]]
                self.out[taken], self.used[skipped], self.generation[skipped] = True, False, self.youngest
                order = order if once else np.concatenate([order, skipped])
                moved, scanned, self.hand = moved + len(taken), scanned + len(seen), seen[-1] + 1
                passed_over += len(skipped)
                if len(taken):
                    break
        size = moved * PAGE
        return Outcome(
            size, size, 0 if is_file else size, size if is_file else 0, size, scanned * PAGE, passed_over * PAGE
        )
