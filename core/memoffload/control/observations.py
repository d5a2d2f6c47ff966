"""What the controller is told on each tick. Sizes are bytes, and times are seconds on one monotonic clock."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple


class Memory(StrEnum):
    ANON = "anon"
    FILE = "file"


class Amount(NamedTuple):
    anon: int = 0
    file: int = 0


@dataclass(frozen=True, slots=True)
class Sample:
    """One reading of a container's cgroup files. Stalls and refaults are running totals."""

    time: float
    anon: int  # In RAM and reclaimable, like `file`. Shared memory counts here, because it too needs swap.
    file: int
    offloaded: int  # In zswap or on a swap device.
    limit: int | None  # memory.max.
    memory_stall: float  # The `some` total of memory.pressure, in seconds.
    io_stall: float
    refault_anon: int  # In bytes, from memory.stat. The agent's kernel/usage.py corrects the kernel's count.
    refault_file: int
    huge: int = 0  # The part of `anon` that is in transparent huge pages.
    refault_zswap: int = 0  # The part of `refault_anon` that came from zswap.

    @property
    def resident(self) -> int:
        return self.anon + self.file

    @property
    def mostly_huge(self) -> bool:
        return self.huge > self.anon / 2


class Generation(NamedTuple):
    """A generation of the MGLRU: pages that, as far as the last aging could tell, were not used after `last_used`."""

    last_used: float
    anon: int
    file: int
    oldest: bool = False  # It is the oldest generation of its cgroup on its NUMA node.


Ages = tuple[Generation, ...]


def idle_since(ages: Ages, moment: float) -> Amount:
    idle = [generation for generation in ages if generation.last_used <= moment]
    return Amount(sum(generation.anon for generation in idle), sum(generation.file for generation in idle))


class AccessedBits(NamedTuple):
    """What a container's processes have used since their accessed bits were last cleared."""

    time: float
    idle_anon: int  # Mapped, in RAM, and used by none of them.
    used: int  # Mapped files count too.
    cleared: bool  # The bits have just been cleared, and both sizes are 0.


@dataclass(frozen=True, slots=True)
class IdleReadings:
    """What the agent has read for the sources of idleness, with one field for each. None means not read this time."""

    generations: Ages | None = None
    accessed_bits: AccessedBits | None = None  # Only on the tick after a `ReadAccessedBits`.


class NodeConstraints(NamedTuple):
    """What the node allows a container at this moment."""

    enforce: bool  # The policy is in Enforce mode.
    anon: bool  # A tier is open to anonymous memory.
    node_room: int  # How much more the node's containers may offload together.
    disk_behind_zswap: bool = False  # Both tiers are open, in that order.
    page_ages: bool = True  # The kernel shows this container's MGLRU generations.
    aging: bool = True  # The node's CPU budget for aging is not spent.
    file: bool = True  # File cache may be dropped.
    under_pressure: bool = False  # The node is short of memory, or was a moment ago.
    accessed_bits: bool = False  # The agent may read and clear them, and nothing else measures by them.
    merging_hides_use: bool = False  # An aging moves no used page out of the oldest generation: see sources/aging.py.
    passing_over: bool = False  # The agent can pass over pages, and count those that a step finds referenced.
    splitting: bool = False  # The policy lets huge pages be split, and the agent has the rights.
    file_alone: bool = True  # A blind step can take file cache and leave anonymous memory alone.


@dataclass(frozen=True, slots=True)
class Tick:
    """What the controller was given in one call."""

    sample: Sample
    readings: IdleReadings
    constraints: NodeConstraints
