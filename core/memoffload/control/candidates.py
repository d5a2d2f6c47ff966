"""What passes between the two halves of the controller: the memory that could leave, and how much of it may."""

from typing import NamedTuple

from memoffload.control.observations import Memory


class Candidate(NamedTuple):
    """Memory of one kind that a source of idleness proposes for reclaim."""

    size: int
    out: int  # How much of its kind is out of RAM already.
    reaccess_rate: float | None  # The share that would refault in a minute. None where only a trial can tell.
    most_at_once: int
    blind: bool = False  # Reclaim cannot be relied on to skip the pages that are in use.
    warm: int = 0  # The part that `reaccess_rate` comes from. It is assumed to be the last that reclaim reaches.
    too_hot: bool = False  # At that rate it is not worth its refaults.
    minutes_watched: float = 0.0  # Since the last aging. It is 0 until that is long enough to show how pages are used.
    read_back_rate: float = 0.0  # For file cache, the share of what is out that has lately refaulted in a minute.


Candidates = dict[Memory, Candidate]


class Grant(NamedTuple):
    """The part of a candidate that the next step may take."""

    memory: Memory
    candidate: Candidate
    size: int
    ceiling: int
    max_referenced: int
