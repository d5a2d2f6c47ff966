"""What the controller can ask the agent to do, and what came of it. An action that reclaims is called a step."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple

from memoffload.control.observations import Memory
from memoffload.control.parameters import Parameters
from memoffload.states import State


@dataclass(frozen=True, slots=True)
class Outcome:
    """What a step did, in bytes. It is measured around the writes, and never taken from the request."""

    requested: int = 0
    tried: int = 0  # What the kernel set out to move, which can be more than was requested.
    anon_moved: int = 0
    file_dropped: int = 0
    freed: int = 0  # Of the kind of memory that was asked for, and net of compressed copies.
    scanned: int = 0
    referenced: int | None = None  # What the kernel isolated and then skipped as used. None if that cannot be told.
    passed_over: int = 0  # What `PassOver` found unused.

    @property
    def moved(self) -> int:
        return self.anon_moved + self.file_dropped

    @property
    def took_only_cache(self) -> bool:
        """Without page ages this is so even of a step for anonymous memory, while the kernel has older file cache."""
        return self.file_dropped >= self.tried > 0

    def shows_yield(self, parameters: Parameters) -> bool:
        return self.tried >= parameters.yield_sample

    def has_poor_yield(self, parameters: Parameters) -> bool:
        return self.shows_yield(parameters) and self.freed < self.tried * parameters.least_yield


@dataclass(frozen=True, slots=True)
class Age:
    """Start a new MGLRU generation. The next reading of the generations shows the result."""

    afresh: bool = False  # First the oldest anonymous generation becomes the youngest, so that it is not merged.
    # With this, huge pages are split before all else. A trial page has proved idle after so many seconds.
    split_after: float | None = None
    kind: Literal["age"] = "age"


@dataclass(frozen=True, slots=True)
class ReadAccessedBits:
    """Find how much of the container's memory has been used. The next tick's readings have the result."""

    clear: bool = False  # Clear the bits instead, to start a new count.
    kind: Literal["read-accessed-bits"] = "read-accessed-bits"


@dataclass(frozen=True, slots=True, kw_only=True)
class Reclaim:
    """What all steps have in common. Each type of action also has a `kind` of its own, which names it in traces."""

    estimated: ClassVar[bool] = False  # Its refaults were estimated beforehand. A step without that is a trial.
    blind: ClassVar[bool] = False  # It was chosen without page ages.
    urgent: ClassVar[bool] = False  # The node is short of memory, and the arbiter asked for it.

    memory: Memory = Memory.ANON
    size: int
    ceiling: int  # The kernel may overshoot `size` while it waits for a disk, but must not pass this.
    max_looked_at: int | None = None  # Bytes taken or skipped. Beyond these the kernel leaves the oldest generation.

    def should_stop(self, so_far: Outcome) -> bool:
        """Whether the step ends early. The actuator asks after each slice."""
        return False

    def for_yield(self, outcome: Outcome) -> Outcome:
        """The part of an outcome by which the step's yield is judged."""
        return outcome


@dataclass(frozen=True, slots=True, kw_only=True)
class ReclaimIdle(Reclaim):
    """Offload anonymous memory that page ages show to be idle."""

    estimated: ClassVar[bool] = True

    max_referenced: int | None = None  # When the kernel has skipped more as used, it has reached memory in use.
    bearable: int = 0  # What the SLO could bear to see refault. No one write to the kernel asks for more.
    kind: Literal["reclaim-idle"] = "reclaim-idle"

    def should_stop(self, so_far: Outcome) -> bool:
        return self.max_referenced is not None and (so_far.referenced or 0) > self.max_referenced


@dataclass(frozen=True, slots=True, kw_only=True)
class PassOver(Reclaim):
    """Move the pages that reclaim would take next to the youngest generation, and count those that had been used."""

    estimated: ClassVar[bool] = True

    kind: Literal["pass-over"] = "pass-over"


@dataclass(frozen=True, slots=True, kw_only=True)
class OffloadTrialPages(Reclaim):
    """Offload one small page from each split huge page that has none in swap, up to `size` in all."""

    kind: Literal["offload-trial-pages"] = "offload-trial-pages"


@dataclass(frozen=True, slots=True, kw_only=True)
class DropOldCache(Reclaim):
    """Drop file cache from the oldest generation."""

    memory: Memory = Memory.FILE
    kind: Literal["drop-old-cache"] = "drop-old-cache"


@dataclass(frozen=True, slots=True, kw_only=True)
class ReclaimBlind(Reclaim):
    """Reclaim without page ages, and let the refaults show whether the memory was idle."""

    blind: ClassVar[bool] = True

    max_scanned: int  # Reclaim clears accessed bits as it scans, so beyond this it cannot tell used pages from idle.
    spares_cache: bool = False  # File cache is held, so any that the kernel takes instead counts against the yield.
    kind: Literal["reclaim-blind"] = "reclaim-blind"

    def should_stop(self, so_far: Outcome) -> bool:
        return so_far.scanned >= self.max_scanned

    def for_yield(self, outcome: Outcome) -> Outcome:
        if self.memory is Memory.FILE or self.spares_cache:
            return outcome
        return replace(outcome, tried=outcome.tried - outcome.file_dropped)


@dataclass(frozen=True, slots=True, kw_only=True)
class ReclaimUnderPressure(Reclaim):
    """Offload anonymous memory because the node is short. With `max_looked_at`, only cold memory leaves."""

    urgent: ClassVar[bool] = True

    kind: Literal["reclaim-under-pressure"] = "reclaim-under-pressure"


Step = ReclaimIdle | PassOver | OffloadTrialPages | DropOldCache | ReclaimBlind | ReclaimUnderPressure
Action = Age | ReadAccessedBits | Step


class Decision(NamedTuple):
    action: Action | None = None
    held_by: State | None = None  # The mode, warm-up, SLO, back-off or bound that forbids any step now.
    ends_warm_start: bool = False
