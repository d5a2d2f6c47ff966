"""The placer's inputs and its output. Sizes are bytes, and `accesses` are bytes of pages used a second."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from memoffload.states import State
from memoffload.tiering import multiqueue

_WRITTEN_SHARE = 0.75  # A region counts as written in a round if this share of its pages was.
_OFTEN_WRITTEN = 2  # The least `writes` of a region that must stay in DRAM.
_MAX_WRITES = 2 * _OFTEN_WRITTEN
_NOTABLE_BUDGET_RATIO = 1.25


@dataclass(slots=True, eq=False)
class Region:
    """A range of one process's addresses. It is mixed if it has pages both in DRAM and in far memory."""

    pid: int
    span: range
    dram: int = 0
    far: int = 0
    rank: multiqueue.RegionRank = field(default_factory=multiqueue.RegionRank)
    writes: int = 0  # The tracked rounds in which it was written, less those in which it was not.

    @property
    def accesses(self) -> float:
        return self.rank.rate * len(self.span)

    @property
    def often_written(self) -> bool:
        return self.writes >= _OFTEN_WRITTEN

    def count_writes(self, share_of_pages: float) -> None:
        change = 1 if share_of_pages >= _WRITTEN_SHARE else -1
        self.writes = max(0, min(self.writes + change, _MAX_WRITES))

    def far_accesses(self, mixed_rate: float) -> float:
        """The part of its accesses that goes to far memory. `mixed_rate` comes from `mixed_far_rate`."""
        if not (self.dram and self.far):
            return self.accesses if self.far else 0.0
        # Its DRAM pages can account for one hit in each interval at most, so any further hits were in far memory.
        at_least = self.rank.hit_rate * len(self.span) - self.dram / multiqueue.SAMPLE_INTERVAL
        return max(min(mixed_rate * self.far, self.accesses), at_least)


def mixed_far_rate(regions: Iterable[Region], mean_rate: float) -> float:
    """The access rate to assume for a mixed region's far pages, given the sampled mean over all mixed regions.

    A quiet region has too few accesses for its far pages to have the mean rate, so the busier ones are given more.
    """
    mixed = sorted((each.accesses / each.far, each.far) for each in regions if each.dram and each.far)
    size = sum(far for _, far in mixed)
    unexplained = mean_rate * size
    for max_rate, far in mixed:
        if max_rate * size >= unexplained:
            return unexplained / size
        unexplained, size = unexplained - max_rate * far, size - far
    return math.inf


class FarTargets(NamedTuple):
    """What the policy and the node allow one container."""

    far_access: float  # The SLO: the share of its accesses that may go to far memory.
    cold_age: float
    warmup: float
    min_resident: int
    max_offload: float
    dram_budget: int | None = None
    may_demote: bool = True  # False while the container is over another SLO.
    may_scan_pages: bool = True  # False while far memory is nearly full.

    def differ_notably(self, earlier: "FarTargets") -> bool:
        """Whether to resume ranking. A share of the DRAM budget shifts a little whenever a replica comes or goes."""
        smaller, larger = sorted(each.dram_budget or 0 for each in (self, earlier))
        alike = self._replace(dram_budget=earlier.dram_budget, may_demote=earlier.may_demote) == earlier
        return not alike or larger > _NOTABLE_BUDGET_RATIO * smaller


class TierUsage(NamedTuple):
    """Where the container's anonymous memory lies by the kernel's own count, and how much may still move."""

    dram: int
    far: int
    offloaded: int  # In zswap and swap.
    dram_room: int  # This and the next are what the NUMA nodes of its cpuset can still take.
    far_room: int
    bandwidth: int  # The bytes that may be migrated in this round.

    @property
    def resident(self) -> int:
        return self.dram + self.far

    def max_far(self, targets: FarTargets) -> tuple[int, State]:
        """The most that `minResident` and `maxOffload` allow in far memory, and which of the two is tighter."""
        return min(
            (max(0, self.resident - targets.min_resident), State.MIN_RESIDENT),
            (max(0, int((self.resident + self.offloaded) * targets.max_offload) - self.offloaded), State.MAX_OFFLOAD),
        )


class Moves(NamedTuple):
    state: State
    demote: tuple[Region, ...] = ()  # These move first, to make room in DRAM.
    promote: tuple[Region, ...] = ()
