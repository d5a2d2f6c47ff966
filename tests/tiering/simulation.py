"""A toy sampler, to run the placer for minutes in a moment. The kernel tests are the real check."""

import numpy as np

from memoffload.tiering import multiqueue, page_scan, placer
from memoffload.tiering.regions import FarTargets, Region, TierUsage

MIB = 1 << 20
COUNT, SIZE = 256, MIB
TARGETS = FarTargets(far_access=1, cold_age=120, warmup=60, min_resident=0, max_offload=1)
ROUND = 5


def zipf(mean=0.3, skew=0.99, seed=0):
    weights = np.random.default_rng(seed).permutation(np.arange(1, COUNT + 1) ** -float(skew))
    return weights / weights.mean() * mean


def block(start, count, rate=2.0):
    return np.roll(np.where(np.arange(COUNT) < count, rate, 0.0), start)


class Simulation:
    """`rates` are each region's accesses a page a second. Its pages are alike, so a page scan finds nothing."""

    def __init__(self, rates, sibling=None, dram_size=1 << 40, far_size=1 << 40, bandwidth=1 << 40, **targets):
        self.rates, self.sizes, self.bandwidth = rates, (dram_size, far_size), bandwidth
        self.placer = placer.Placer(TARGETS._replace(**targets), 0, sibling)
        self.regions = [Region(1, range(start, start + SIZE), SIZE) for start in range(0, COUNT * SIZE, SIZE)]
        self.placer.regions = self.regions
        self.random = np.random.default_rng(0)
        self.now = self.moved = 0
        self.states, self.served = [], []

    @property
    def is_far(self):
        return np.array([each.far > 0 for each in self.regions])

    @property
    def usage(self):
        far = int(self.is_far.sum()) * SIZE
        dram = COUNT * SIZE - far
        return TierUsage(dram, far, 0, max(0, self.sizes[0] - dram), self.sizes[1] - far, self.bandwidth)

    def run(self, seconds):
        for _ in range(seconds // ROUND):
            self.now += ROUND
            self.served.append(self.rates[~self.is_far].sum() / max(self.rates.sum(), 1e-9))
            hits = self.random.binomial(
                round(ROUND / multiqueue.SAMPLE_INTERVAL), -np.expm1(-self.rates * multiqueue.SAMPLE_INTERVAL)
            )
            ranked, far_page_hits = (hits, []) if self.placer.ranking else ([], hits[self.is_far])
            self.placer.observe([*map(int, ranked)], [*map(int, far_page_hits)], ROUND)
            self.carry_out(self.placer.plan(self.usage, self.now))
        return self

    def carry_out(self, moves):
        self.placer.bad_migrations.watch(moves)
        self.states.append(moves.state)
        for region in (*moves.demote, *moves.promote):
            region.dram, region.far = region.far, region.dram
            self.moved += SIZE
        if self.placer.scan.stage is page_scan.ScanStage.MARKING:
            self.placer.scan_marked(self.now)
        elif self.placer.scan.stage is page_scan.ScanStage.DEMOTING:
            self.placer.scan_ended(COUNT * SIZE, self.now)
