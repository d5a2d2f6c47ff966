"""What the placer is told, and what it answers. Sizes are bytes, and accesses are bytes of pages used a second."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from memoffload.states import State
from memoffload.tiering import multiqueue

_OFTEN_WRITTEN = 0.75
_WRITE_WINDOWS = 2
_NOTABLE_RATIO = 1.25


@dataclass(slots=True, eq=False)
class Region:
    """A range of one process's addresses. It is mixed if it has pages on both sides."""

    pid: int
    span: range
    near: int = 0
    far: int = 0
    rank: multiqueue.Rank = field(default_factory=multiqueue.Rank)
    writes: int = 0  # Windows in which it was written, less those in which it was not.

    @property
    def accesses(self) -> float:
        return self.rank.rate * len(self.span)

    @property
    def often_written(self) -> bool:
        return self.writes >= _WRITE_WINDOWS

    def count_writes(self, share_of_pages: float) -> None:
        change = 1 if share_of_pages >= _OFTEN_WRITTEN else -1
        self.writes = max(0, min(self.writes + change, 2 * _WRITE_WINDOWS))

    def far_accesses(self, mixed_rate: float) -> float:
        """`mixed_rate` comes from `spread`."""
        if not (self.near and self.far):
            return self.accesses if self.far else 0.0
        beyond_near = self.rank.hit_rate * len(self.span) - self.near / multiqueue.FILTER
        return max(min(mixed_rate * self.far, self.accesses), beyond_near)


def spread(regions: Iterable[Region], probed_rate: float) -> float:
    """The rate of a mixed region's far pages, given their mean over all such regions, which probes measure.

    A quiet region has too few accesses to bear the mean, so the busier ones bear more than it.
    """
    mixed = sorted((each.accesses / each.far, each.far) for each in regions if each.near and each.far)
    size = sum(far for _, far in mixed)
    unexplained = probed_rate * size
    for most, far in mixed:
        if most * size >= unexplained:
            return unexplained / size
        unexplained, size = unexplained - most * far, size - far
    return math.inf


class Terms(NamedTuple):
    far_access: float  # The SLO.
    cold_age: float
    warmup: float
    min_resident: int
    max_offload: float
    dram_budget: int | None = None
    may_sink: bool = True  # False while the container is over another SLO.
    may_sieve: bool = True

    def differ(self, earlier: "Terms") -> bool:
        """Enough to end a rest. A share of the budget shifts a little with every replica that comes or goes."""
        budgets = sorted(each.dram_budget or 0 for each in (self, earlier))
        alike = self._replace(dram_budget=earlier.dram_budget, may_sink=earlier.may_sink) == earlier
        return not alike or budgets[1] > _NOTABLE_RATIO * budgets[0]


class Stock(NamedTuple):
    """By the kernel's own count."""

    near: int
    far: int
    offloaded: int  # In the tiers below.
    near_room: int
    far_room: int
    bandwidth: int  # What may be moved now.

    def most_far(self, terms: Terms) -> tuple[int, State]:
        """What the policy's bounds let lie in far memory, and the tighter of them."""
        total = self.near + self.far
        return min(
            (max(0, total - terms.min_resident), State.MIN_RESIDENT),
            (max(0, int((total + self.offloaded) * terms.max_offload) - self.offloaded), State.MAX_OFFLOAD),
        )


class Moves(NamedTuple):
    state: State
    sink: tuple[Region, ...] = ()  # These go first, and make room.
    rise: tuple[Region, ...] = ()
