"""What passes between the two halves of the controller: the memory that could leave, and how much of it may."""

from typing import NamedTuple

from memoffload.control.observations import Memory


class Candidate(NamedTuple):
    """Memory of one kind that a source of idleness proposes for reclaim."""

    size: int
    out: int  # How much of its kind is out of RAM already.
    reaccess_rate: float | None  # The share that would refault in a minute. None where only a trial can tell.
    blind: bool = False  # Reclaim cannot be relied on to skip the pages that are in use.
    in_use: int = 0  # What a count has shown not to be cold, and a blind step may meet all the same.
    can_pass_over: bool = False
    is_all_scanned: bool = False  # No memory has joined it since the scan that gave `reaccess_rate`.
    minutes_watched: float = 0.0  # Since the last aging. It is 0 until that is long enough to show how pages are used.
    read_back_rate: float = 0.0  # For file cache, the share of what is out that has lately refaulted in a minute.


Candidates = dict[Memory, Candidate]


class Grant(NamedTuple):
    """The part of a candidate that the next step may take."""

    memory: Memory
    candidate: Candidate
    size: int
    ceiling: int
    spare: int  # The further bytes that may refault in a minute.
    pass_over: bool
