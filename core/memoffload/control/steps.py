"""What the law asks for, and what came of it."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from memoffload.states import State

# A return of this share of the working set is a pattern to learn, not stray accesses.
BURST = 0.05
# A yield is judged only over this much, so that one incompressible patch does not condemn a container.
_TRIAL = 2 << 20
_LEAST_YIELD = 0.2


class Memory(Enum):
    ANON = "anon"
    FILE = "file"


class Step(NamedTuple):
    memory: Memory
    size: int
    ceiling: int  # The kernel may overshoot the size while it waits for a disk, but must not pass this.
    priced: bool = True  # Whether page ages say how much of it will return. Otherwise it is a probe.
    most_scanned: int | None = None  # Without ages: once the kernel has looked at this much, it is picking blindly.
    most_spared: int | None = None  # With them: once it has spared more, it has reached memory that is in use.
    pool: int | None = None  # And once it has taken or spared this much, it is about to leave the oldest generation.
    urgent: bool = False  # The node is short, and the arbiter asks for it.

    def met_used_pages(self, outcome: "Outcome") -> bool:
        return self.most_spared is not None and (outcome.spared or 0) > self.most_spared


@dataclass(frozen=True, slots=True)
class Outcome:
    """Measured around the writes, never taken from the request."""

    requested: int = 0
    tried: int = 0  # What the kernel set out to move, which can be more.
    anon_moved: int = 0
    file_dropped: int = 0
    freed: int = 0  # Of the memory that was asked for, and net of compressed copies.
    scanned: int = 0
    spared: int | None = None  # Anonymous memory passed over as used since the last aging, if that can be told.

    @property
    def conclusive(self) -> bool:
        return self.tried >= _TRIAL

    @property
    def poor(self) -> bool:
        return self.conclusive and self.freed < self.tried * _LEAST_YIELD


class Decision(NamedTuple):
    state: State
    step: Step | None = None
    age: bool = False
