"""One container on the far-memory tier: what is sampled of it in a round, and what is then moved."""

import itertools
import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from memoffload.ratelimit import TokenBucket
from memoffload.states import State
from memoffload.tiering import dram_budget, placer, sketch
from memoffload.tiering import page_scan as scan_schedule
from memoffload.tiering.regions import Stock
from memoffload_agent import report
from memoffload_agent.far import migrate as mover_
from memoffload_agent.far import page_scan, region_map, sampling
from memoffload_agent.kernel import damon as damon_
from memoffload_agent.kernel import files, numa, process, usage
from memoffload_agent.kernel import host as host_
from memoffload_agent.state.demoted import DemotedCgroups

log = logging.getLogger(__name__)
_CENSUS_ROUNDS, _SUMMARY_ROUNDS = 12, 3
# Tracking costs the workload a walk of its page tables, and a minor fault for each page that it then writes.
_WRITE_ROUNDS, _TRACKED_A_ROUND = 3, 256 << 20
_UNCOUNTED = 64 << 20
_NOTABLE = 1 / 32
_REGIONS_A_PROBE = 16
_LEAST_PROBES = 16
_WRITE_LOOK = 64 * files.PAGE


class Means(NamedTuple):
    """What the node's tenants share."""

    damon: damon_.Damon
    demoted: DemotedCgroups
    bandwidth: TokenBucket
    cpu: TokenBucket


class Tenant:
    def __init__(self, wish: report.FarWish, paths: host_.Paths, topology: numa.Topology) -> None:
        self.wish = wish
        self.census = region_map.Census(paths.proc, topology.far)
        self._placer = placer.Placer(wish.terms, time.monotonic(), wish.heritage)
        self._round = self._census_due = self._writes_due = 0
        self._counted = (0, 0)  # Near and far, as of the last census and our own moves.
        self._ranked_regions = 0
        self._tracked: set[int] = set()  # The processes whose writes this round shows.
        self._allowed: frozenset[int] = frozenset()
        self._pass: page_scan.Pass | None = None
        self._state, self._sunk, self._risen = State.WARMING_UP, 0, 0
        self._sketch: str | None = None
        self._mixed = False
        self._popularity: tuple[int, ...] | None = None

    def is_of(self, wish: report.FarWish, topology: numa.Topology) -> bool:
        return (self.wish.members[0].inode, self.census.far_nodes) == (wish.members[0].inode, topology.far)

    def rewish(self, wish: report.FarWish) -> None:
        old, self.wish, self._placer.terms = self.wish, wish, wish.terms
        if old.enforce != wish.enforce or wish.terms.differ(old.terms):
            self._placer.interrupt()
            self._pass = None

    def begin_round(self, most_regions: int) -> list[damon_.Target]:
        self._round += 1
        now, counted = self._split(), self._counted
        drift = max(abs(now[0] - counted[0]), abs(now[1] - counted[1]))
        if self._round >= self._census_due or drift > sum(now) * _NOTABLE:
            self._take_census(now, most_regions)
        regions, ranking = self.census.regions, self._placer.ranking
        self._ranked_regions = len(regions) if ranking else 0
        self._tracked = set()
        # Without a budget only idle memory sinks, so writes matter only once far memory is in use.
        matters = self.wish.terms.dram_budget is not None or self._placer.far_access
        if ranking and matters and self._round >= self._writes_due:
            self._tracked = self._forget_writes()
            self._writes_due = self._round + max(_WRITE_ROUNDS, sum(now) // _TRACKED_A_ROUND)
        probed = [each for each in regions if each.far and (each.near or not ranking)]
        probes = sampling.far_probes(self.census, probed, max(most_regions // _REGIONS_A_PROBE, _LEAST_PROBES))
        ranked = [(each.pid, each.span) for each in regions[: self._ranked_regions]]
        return [*sampling.targets(ranked), *sampling.targets(probes)]

    def end_round(self, hits: Sequence[int], seconds: float, mover: mover_.Mover, means: Means) -> report.FarReading:
        self._placer.observe(hits[: self._ranked_regions], hits[self._ranked_regions :], seconds)
        self._count_writes()
        stock, now = self._stock(mover, means), time.monotonic()
        summing_up = self._round % _SUMMARY_ROUNDS == 0
        if summing_up and self._placer.ranking and self._placer.ranked:
            self._popularity = dram_budget.curve(
                self.census.regions, stock.near + stock.far, self.wish.terms.min_resident
            )
        if self.wish.enforce:
            means.demoted.add(self.wish.members[0])
            self._move(stock, mover, means, now)
            self._sieve(mover, means)
        else:
            self._placer.foresee(stock, now)
        if summing_up or self._state is State.OFFLOADING:
            self._sketch = sketch.draw(self.census.regions)
            self._mixed = sum(each.far for each in self.census.regions if each.near) > stock.far / 4
        return report.FarReading(
            time=time.monotonic(),
            state=self._state,
            far_access=self._placer.far_access,
            saveable=None if self.wish.enforce else self._placer.saveable,
            popularity=self._popularity,
            cold_age=self._placer.cold_age,
            sketch=self._sketch,
            mixed=self._mixed,
            sieving=self._placer.sieve.running,
            sunk=self._sunk,
            risen=self._risen,
            badly_moved=self._placer.migrations.bad_bytes,
        )

    def _split(self) -> tuple[int, int]:
        return numa.anon_split(self.wish.members[0], self.census.far_nodes)

    def _take_census(self, split: tuple[int, int], most_regions: int) -> None:
        self.census.take(self.wish.members, sum(split), usage.read(self.wish.members[0]).huge, most_regions)
        allowed = []
        for each in self.census.processes.values():
            with suppress(process.ExitedError):
                allowed.append(each.allowed_nodes())
        self._allowed = frozenset.intersection(*allowed) if allowed else frozenset()
        self._placer.regions = self.census.regions
        if allowed and self._allowed.isdisjoint(self.census.far_nodes):
            raise files.KernelError("its cpuset.mems has no far-memory node; add one, or leave FarMemory out of tiers")
        if 2 * sum(each.near + each.far for each in self.census.regions) + _UNCOUNTED < sum(split):
            raise files.KernelError("most of its memory is in no process that can be sampled; leave FarMemory out")
        self._counted, self._census_due = split, self._round + _CENSUS_ROUNDS

    def _forget_writes(self) -> set[int]:
        tracked = set()
        for pid, each in self.census.processes.items() if self.wish.enforce and self.wish.track_writes else ():
            with suppress(process.ExitedError):
                if each.forget_writes():
                    tracked.add(pid)
        return tracked

    def _count_writes(self) -> None:
        for pid, group in itertools.groupby(self.census.regions if self._tracked else (), lambda each: each.pid):
            regions = list(group)
            looks = (_part(each.span, self._round) for each in regions)
            with suppress(process.ExitedError):
                shares = self.census.processes[pid].written(looks) if pid in self._tracked else [0.0] * len(regions)
                for region, share in zip(regions, shares, strict=True):
                    region.count_writes(share)

    def _stock(self, mover: mover_.Mover, means: Means) -> Stock:
        rooms = (mover.room(nodes & self._allowed) for nodes in (mover.topology.near, mover.topology.far))
        offloaded = usage.read(self.wish.members[0]).offloaded
        return Stock(*self._split(), offloaded, next(rooms), next(rooms), int(means.bandwidth.level))

    def _move(self, stock: Stock, mover: mover_.Mover, means: Means, now: float) -> None:
        moves = self._placer.plan(stock, now)
        self._placer.migrations.note(moves)
        sunk = mover.move(self.census, moves.sink, sink=True)
        risen = mover.move(self.census, moves.rise, sink=False)
        means.bandwidth.spend(sunk + risen)
        self._state, self._sunk, self._risen = moves.state, self._sunk + sunk, self._risen + risen
        self._counted = self._counted[0] - sunk + risen, self._counted[1] + sunk - risen
        if sunk or risen:
            log.debug("%s: %d bytes sank and %d rose, from %s", self.wish.names, sunk, risen, stock)

    def _sieve(self, mover: mover_.Mover, means: Means) -> None:
        stage = self._placer.sieve.stage
        if stage not in (scan_schedule.Stage.MARKING, scan_schedule.Stage.SINKING):
            self._pass = None
            return
        stock, marking = self._stock(mover, means), stage is scan_schedule.Stage.MARKING
        room, destinations = self._placer.sieve_room(stock), mover.topology.far & self._allowed
        most = min(room, stock.bandwidth)
        self._pass = self._pass or page_scan.Pass(mover)
        try:
            moved = self._pass.advance(
                *(means.damon, mover, means.cpu, [each.path for each in self.wish.members]),
                destinations=() if marking else destinations,
                most=1 << 62 if marking or most >= stock.near else most,
            )
        except files.KernelError as error:
            log.warning("%s is placed by whole regions only (Linux 6.12 can pick pages): %s", self.wish.names, error)
            moved = room = 0
        means.bandwidth.spend(moved)
        self._placer.sieve.sunk += moved
        self._sunk += moved
        if marking and self._pass.done:
            self._forget_writes()  # For its TLB flush: a page whose entry stays cached is never seen to be used.
            self._placer.marked(time.monotonic())
            self._pass = None
        elif self._pass.done or room - moved < files.PAGE:
            self._placer.sieve_ended(stock.near + stock.far, time.monotonic())
            self._pass, self._census_due = None, 0


def _part(span: range, turn: int) -> range:
    """Another part of a large region each time."""
    return span[turn % max(len(span) // _WRITE_LOOK, 1) * _WRITE_LOOK :][:_WRITE_LOOK]
