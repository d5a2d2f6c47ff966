"""What a controller has learnt about its container, for the next agent to carry on from.

Times are on the samples' clock, so a checkpoint is valid for one cgroup in one boot. Names and order are free to
change here, because `memoffload.stored_checkpoint` states the stored form.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from memoffload.control.file_cache import CacheHold
from memoffload.control.idle.age_buckets import AgeBucket
from memoffload.control.idle.cold_age import BurstHold
from memoffload.control.idle.scan import IdleScan
from memoffload.control.observations import Amount, Memory
from memoffload.ratelimit import Backoff

_NOTHING = Amount()


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    started: float
    dropped_cache: int
    referenced_cache: CacheHold
    refaulted_cache: CacheHold
    refault_average: float
    refaulted: Mapping[Memory, Backoff]
    poor_yield: Mapping[Memory, Backoff]
    poor_compression: Backoff

    # The rest is valid only with this scan period.
    scan_period: float
    cold_age_history: tuple[tuple[float, float], ...]
    earlier_cold_ages: tuple[float, ...]
    burst_hold: BurstHold
    age_buckets: tuple[AgeBucket, ...]
    scans: tuple[IdleScan, ...]
    idle_histogram: tuple[int, ...]
    reaccess_histograms: tuple[tuple[float, ...], ...]

    # The sources of idleness fill these in.
    agings: tuple[float, ...] = ()
    after_long: bool = False
    oldest_generation: Amount = _NOTHING
    newly_idle: int = 0
    working_set: int | None = None
