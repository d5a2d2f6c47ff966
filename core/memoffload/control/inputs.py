"""What the law is told. Sizes are bytes, times are seconds on one monotonic clock, and shares run from 0 to 1."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True, slots=True)
class Sample:
    """One reading of a container. Stalls and promotions are running totals."""

    time: float
    anon: int  # In RAM and reclaimable, like file. Shared memory counts here, because it too needs swap.
    file: int
    offloaded: int
    limit: int | None
    memory_stall: float
    io_stall: float
    promoted_anon: int
    promoted_file: int
    huge: int = 0  # The part of anon that is in transparent huge pages.
    promoted_zswap: int = 0  # The part of promoted_anon that came from zswap.

    @property
    def resident(self) -> int:
        return self.anon + self.file

    @property
    def mostly_huge(self) -> bool:
        return self.huge > self.anon / 2


class Amount(NamedTuple):
    anon: int = 0
    file: int = 0


class Generation(NamedTuple):
    """Pages that, as far as the last aging could tell, have not been used since `last_used`."""

    last_used: float
    anon: int
    file: int
    oldest: bool = False  # Of its cgroup and NUMA node.


Ages = tuple[Generation, ...]


def idle_since(ages: Ages, moment: float) -> Amount:
    idle = [generation for generation in ages if generation.last_used <= moment]
    return Amount(sum(generation.anon for generation in idle), sum(generation.file for generation in idle))


class Permit(NamedTuple):
    """What the node allows a container at this moment."""

    enforce: bool
    anon: bool  # A tier is open to anonymous memory.
    node_room: int
    disk_behind_zswap: bool = False  # Both tiers are open, in that order.
    page_ages: bool = True  # The kernel has them.
    aging: bool = True  # The node's CPU budget for it is not spent.
    file: bool = True  # Cache may be dropped.
