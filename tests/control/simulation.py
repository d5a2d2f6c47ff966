"""A toy kernel with four generations, to run the law for hours in milliseconds. The kernel tests are the real check."""

import dataclasses
from collections import deque

from memoffload.control import inputs, law, steps

MIB = 1 << 20
CHUNK = steps.MIN_STEP
TARGETS = inputs.Targets(0.001, 0.001, 0.002, 32 * MIB, 0.8, 120, 95, 60)
PERMIT = inputs.Permit(enforce=True, anon=True, node_room=1 << 50)


@dataclasses.dataclass
class Chunk:
    period: float | None  # Between uses. None is never.
    generation: int = 0
    used: bool = True
    out: bool = False


class Simulation:
    def __init__(self, mib_by_period, *, ages=True, compressible=True, **targets):
        self.law = law.Law(dataclasses.replace(TARGETS, **targets))
        self.chunks = [Chunk(period) for period, mib in mib_by_period.items() for _ in range(mib * MIB // CHUNK)]
        self.has_ages, self.compressible = ages, compressible
        self.permit = PERMIT
        self.births = deque([0.0], maxlen=4)
        self.youngest = self.now = self.promoted = self.requested = self.stall = 0
        self.pressure = 0.0
        self.states = []

    @property
    def offloaded(self):
        return sum(chunk.out for chunk in self.chunks) * CHUNK

    def run(self, seconds):
        tick = law.tick_seconds(self.law.targets)
        for _ in range(int(seconds / tick)):
            self.use(tick)
            resident = len(self.chunks) * CHUNK - self.offloaded
            sample = inputs.Sample(self.now, resident, 0, self.offloaded, None, self.stall, 0, self.promoted, 0)
            decision = self.law.decide(sample, self.ages() if self.has_ages else None, self.permit)
            self.states.append(decision.state)
            if decision.age:
                self.age()
            if decision.step:
                self.law.record(decision.step, self.reclaim(decision.step.size), self.now)
        return self

    def use(self, tick):
        self.now += tick
        self.stall += self.pressure * tick
        for chunk in self.chunks:
            if chunk.period and self.now // chunk.period > (self.now - tick) // chunk.period:
                chunk.used = True
                if chunk.out:
                    chunk.out, chunk.generation = False, self.youngest
                    self.promoted += CHUNK

    def age(self):
        for chunk in self.chunks:
            if chunk.used:
                chunk.generation, chunk.used = self.youngest, False
            chunk.generation = max(chunk.generation, self.youngest - 2)
        self.youngest += 1
        self.births.append(self.now)

    def ages(self):
        held = [chunk.generation for chunk in self.chunks if not chunk.out]
        closed = enumerate(list(self.births)[1:], self.youngest + 1 - len(self.births))
        return tuple(inputs.Generation(end, held.count(generation) * CHUNK, 0) for generation, end in closed)

    def reclaim(self, size):
        self.requested += size
        resident = [chunk for chunk in self.chunks if not chunk.out and self.compressible]
        resident.sort(key=lambda chunk: (chunk.used, chunk.generation) if self.has_ages else -(chunk.period or 1e9))
        victims = resident[: size // CHUNK]
        for chunk in victims:
            chunk.out = True
        return steps.Outcome(size, size, len(victims) * CHUNK, 0, len(victims) * CHUNK)
