"""One container on the far-memory tier: what is sampled of it in a round, and what is then migrated."""

import itertools
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from memoffload.ratelimit import TokenBucket
from memoffload.states import State
from memoffload.tiering import dram_budget, sketch
from memoffload.tiering.page_scan import ScanStage
from memoffload.tiering.placer import Placer
from memoffload.tiering.regions import TierUsage
from memoffload_agent.far import page_scan, sampling
from memoffload_agent.far.messages import FarReading, FarRequest
from memoffload_agent.far.migrate import Migrator
from memoffload_agent.far.region_map import RegionMap
from memoffload_agent.kernel import files, numa, usage
from memoffload_agent.kernel.cgroup import Cgroup
from memoffload_agent.kernel.damon import Damon, MonitoringTarget
from memoffload_agent.kernel.host import Paths
from memoffload_agent.kernel.process import ExitedError
from memoffload_agent.state.demoted import DemotedCgroups

log = logging.getLogger(__name__)
# The region map is rebuilt after this many rounds, or once this share of the memory has changed without us.
_REMAP_ROUNDS, _REMAP_DRIFT = 12, 1 / 32
# The regions must cover this share of the container's anonymous memory, leaving that many bytes of it aside.
_MIN_MAPPED_SHARE, _UNMAPPED_SLACK = 0.5, 64 << 20
_SUMMARY_ROUNDS = 3  # How often the popularity curve and the sketch are worked out.
_MIXED_SHARE = 0.25  # A container is reported as mixed if this share of its far memory lies in mixed regions.
# Tracking writes costs the workload a walk of its page tables, and a minor fault for each page that it then writes.
# So it is done once in several rounds, and more rarely in a large container.
_WRITE_ROUNDS, _TRACKED_BYTES_A_ROUND = 3, 256 << 20
_WRITE_SAMPLE = 64 * files.PAGE  # The part of each region whose soft-dirty bits are read.
_REGIONS_A_FAR_SAMPLE, _MIN_FAR_SAMPLES = 16, 16
_NO_LIMIT = 1 << 62


class Shared(NamedTuple):
    """What all of the node's far-memory containers share."""

    damon: Damon
    demoted: DemotedCgroups
    bandwidth: TokenBucket  # Bytes that may be migrated.
    cpu: TokenBucket  # Seconds that page scans may take.


class FarContainer:
    """In each round the worker calls `begin_round`, has DAMON sample what that returns, and calls `end_round`."""

    def __init__(self, request: FarRequest, paths: Paths, topology: numa.Topology, clock: Callable[[], float]) -> None:
        self.request, self._clock = request, clock
        self.region_map = RegionMap(paths.proc, topology.far)
        self._placer = Placer(request.targets, clock(), request.sibling)
        self._round = self._remap_round = self._write_round = 0
        self._expected = (0, 0)  # Bytes in DRAM and in far memory, by the last region map and our migrations since.
        self._sampled_regions = 0
        self._tracked_pids: set[int] = set()  # The processes whose soft-dirty bits were cleared for this round.
        self._allowed_nodes: frozenset[int] = frozenset()
        self._scan_pass: page_scan.ScanPass | None = None
        self._state, self._demoted, self._promoted = State.WARMING_UP, 0, 0
        self._sketch: str | None = None
        self._mixed = False
        self._popularity: tuple[int, ...] | None = None

    @property
    def _cgroup(self) -> Cgroup:
        return self.request.members[0]

    def matches(self, request: FarRequest, topology: numa.Topology) -> bool:
        """False if another cgroup has taken this one's path, or if the far NUMA nodes have changed."""
        return (self._cgroup.inode, self.region_map.far_nodes) == (request.members[0].inode, topology.far)

    def update(self, request: FarRequest) -> None:
        old, self.request, self._placer.targets = self.request, request, request.targets
        if old.enforce != request.enforce or request.targets.differ_notably(old.targets):
            self._placer.interrupt()
            self._scan_pass = None

    def begin_round(self, max_regions: int) -> list[MonitoringTarget]:
        """Returns what to sample: first the regions, unless ranking is suspended, and then some far pages."""
        self._round += 1
        split, expected = self._anon_split(), self._expected
        drift = max(abs(split[0] - expected[0]), abs(split[1] - expected[1]))
        if self._round >= self._remap_round or drift > sum(split) * _REMAP_DRIFT:
            self._remap(split, max_regions)
        regions, ranking = self.region_map.regions, self._placer.ranking
        self._sampled_regions = len(regions) if ranking else 0
        self._tracked_pids = set()
        # Without a budget only idle memory is demoted, so writes matter only once far memory is being accessed.
        writes_matter = self.request.targets.dram_budget is not None or self._placer.far_access
        if ranking and writes_matter and self._round >= self._write_round:
            self._tracked_pids = self._clear_soft_dirty()
            self._write_round = self._round + max(_WRITE_ROUNDS, sum(split) // _TRACKED_BYTES_A_ROUND)
        candidates = [each for each in regions if each.far and (each.dram or not ranking)]
        count = max(max_regions // _REGIONS_A_FAR_SAMPLE, _MIN_FAR_SAMPLES)
        far_pages = sampling.pick_far_pages(self.region_map, candidates, count)
        spans = [(each.pid, each.span) for each in regions[: self._sampled_regions]]
        return [*sampling.monitoring_targets(spans), *sampling.monitoring_targets(far_pages)]

    def end_round(self, hits: Sequence[int], seconds: float, migrator: Migrator, shared: Shared) -> FarReading:
        """`hits` has a count for each span that `begin_round` returned."""
        self._placer.observe(hits[: self._sampled_regions], hits[self._sampled_regions :], seconds)
        self._count_writes()
        tier_usage, now = self._tier_usage(migrator, shared), self._clock()
        regions, summary_due = self.region_map.regions, self._round % _SUMMARY_ROUNDS == 0
        if summary_due and self._placer.ranking and self._placer.ranked:
            self._popularity = dram_budget.curve(regions, tier_usage.resident, self.request.targets.min_resident)
        if self.request.enforce:
            shared.demoted.add(self._cgroup)
            self._migrate_regions(tier_usage, migrator, shared, now)
            self._scan_pages(migrator, shared)
        else:
            self._placer.estimate_saveable(tier_usage, now)
        if summary_due or self._state is State.OFFLOADING:
            self._sketch = sketch.draw(regions)
            self._mixed = sum(each.far for each in regions if each.dram) > tier_usage.far * _MIXED_SHARE
        return FarReading(
            time=self._clock(),
            state=self._state,
            far_access=self._placer.far_access,
            saveable=None if self.request.enforce else self._placer.saveable,
            popularity=self._popularity,
            cold_age=self._placer.cold_age,
            sketch=self._sketch,
            mixed=self._mixed,
            scanning_pages=self._placer.scan.running,
            demoted=self._demoted,
            promoted=self._promoted,
            badly_migrated=self._placer.bad_migrations.total_bytes,
        )

    def _anon_split(self) -> tuple[int, int]:
        return numa.anon_split(self._cgroup, self.region_map.far_nodes)

    def _remap(self, split: tuple[int, int], max_regions: int) -> None:
        anon = sum(split)
        self.region_map.rebuild(self.request.members, anon, usage.read(self._cgroup).huge, max_regions)
        allowed = []
        for process in self.region_map.processes.values():
            with suppress(ExitedError):
                allowed.append(process.allowed_nodes())
        self._allowed_nodes = frozenset.intersection(*allowed) if allowed else frozenset()
        self._placer.regions = self.region_map.regions
        if allowed and self._allowed_nodes.isdisjoint(self.region_map.far_nodes):
            raise files.KernelError("its cpuset.mems has no far-memory node; add one, or leave FarMemory out of tiers")
        if sum(each.dram + each.far for each in self.region_map.regions) < (anon - _UNMAPPED_SLACK) * _MIN_MAPPED_SHARE:
            raise files.KernelError("most of its memory is in no process that can be sampled; leave FarMemory out")
        self._expected, self._remap_round = split, self._round + _REMAP_ROUNDS

    def _clear_soft_dirty(self) -> set[int]:
        """Returns the PIDs for which that was done."""
        cleared = set()
        if self.request.enforce and self.request.track_writes:
            for pid, process in self.region_map.processes.items():
                with suppress(ExitedError):
                    if process.clear_soft_dirty():
                        cleared.add(pid)
        return cleared

    def _count_writes(self) -> None:
        if not self._tracked_pids:
            return
        for pid, group in itertools.groupby(self.region_map.regions, lambda each: each.pid):
            regions, tracked = list(group), pid in self._tracked_pids
            spans = (_write_sample(each.span, self._round) for each in regions)
            with suppress(ExitedError):
                shares = self.region_map.processes[pid].soft_dirty_shares(spans) if tracked else [0.0] * len(regions)
                for region, share in zip(regions, shares, strict=True):
                    region.count_writes(share)

    def _tier_usage(self, migrator: Migrator, shared: Shared) -> TierUsage:
        offloaded = usage.read(self._cgroup).offloaded
        return TierUsage(
            *self._anon_split(),
            offloaded=offloaded,
            dram_room=migrator.room(migrator.topology.dram & self._allowed_nodes),
            far_room=migrator.room(migrator.topology.far & self._allowed_nodes),
            bandwidth=int(shared.bandwidth.level),
        )

    def _migrate_regions(self, tier_usage: TierUsage, migrator: Migrator, shared: Shared, now: float) -> None:
        moves = self._placer.plan(tier_usage, now)
        self._placer.bad_migrations.watch(moves)
        demoted = migrator.demote(self.region_map, moves.demote)
        promoted = migrator.promote(self.region_map, moves.promote)
        shared.bandwidth.spend(demoted + promoted)
        self._state, self._demoted, self._promoted = moves.state, self._demoted + demoted, self._promoted + promoted
        self._expected = self._expected[0] - demoted + promoted, self._expected[1] + demoted - promoted
        if demoted or promoted:
            log.debug("%s: demoted %d bytes and promoted %d, from %s", self.request.name, demoted, promoted, tier_usage)

    def _scan_pages(self, migrator: Migrator, shared: Shared) -> None:
        """Does this round's part of a page scan, if the placer has one running."""
        stage = self._placer.scan.stage
        if stage not in (ScanStage.MARKING, ScanStage.DEMOTING):
            self._scan_pass = None
            return
        tier_usage, marking = self._tier_usage(migrator, shared), stage is ScanStage.MARKING
        room = self._placer.scan_room(tier_usage)
        max_bytes = min(room, tier_usage.bandwidth)
        self._scan_pass = self._scan_pass or page_scan.ScanPass(migrator, self._clock)
        try:
            demoted = self._scan_pass.advance(
                shared.damon,
                migrator,
                shared.cpu,
                cgroups=[each.path for each in self.request.members],
                destinations=() if marking else migrator.topology.far & self._allowed_nodes,
                max_bytes=_NO_LIMIT if marking or max_bytes >= tier_usage.dram else max_bytes,
            )
        except files.KernelError as error:
            log.warning("%s is placed by whole regions only (Linux 6.12 can pick pages): %s", self.request.name, error)
            demoted = room = 0
        shared.bandwidth.spend(demoted)
        self._placer.scan.demoted += demoted
        self._demoted += demoted
        if marking and self._scan_pass.done:
            # This flushes the TLB. An access through an entry that stays cached would set no accessed bit.
            self._clear_soft_dirty()
            self._placer.scan_marked(self._clock())
            self._scan_pass = None
        elif self._scan_pass.done or room - demoted < files.PAGE:
            self._placer.scan_ended(tier_usage.resident, self._clock())
            self._scan_pass, self._remap_round = None, 0


def _write_sample(span: range, round_number: int) -> range:
    """A different part of a large region in each round."""
    return span[round_number % max(len(span) // _WRITE_SAMPLE, 1) * _WRITE_SAMPLE :][:_WRITE_SAMPLE]
