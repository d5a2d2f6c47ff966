"""The stages of a page scan, and when the next may start.

A region can hide idle pages among used ones. So a page scan marks each of the container's pages, waits, and demotes
those that have not been accessed since.
"""

import math
from enum import Enum, auto

from memoffload.ratelimit import Backoff
from memoffload.tiering.regions import FarTargets, TierUsage

MIN_BYTES = 4 << 20  # No scan is started for less.
_MIN_IN_REGIONS = 0.9  # The share of the container's memory that its regions must cover.
_GOOD_YIELD = 0.05  # A scan that demotes this share of the container has paid.
_BACKOFF_AFTER_GOOD, _BACKOFF_AFTER_POOR = 4, 8  # In base periods. The second doubles with each poor scan.


class ScanStage(Enum):
    STOPPED = auto()
    MARKING = auto()
    WAITING = auto()
    DEMOTING = auto()


class PageScan:
    def __init__(self) -> None:
        self.stage = ScanStage.STOPPED
        # In a warm start, the share of its memory that the sibling has in far memory. The scan demotes no more.
        self.sibling_share: float | None = None
        self.backoff = Backoff()
        self.demoted = 0  # Bytes, in the present scan.
        self._wait_until = math.inf

    @property
    def running(self) -> bool:
        return self.stage is not ScanStage.STOPPED

    def room(self, usage: TierUsage, targets: FarTargets, in_regions: int) -> int:
        """The bytes that a scan may demote.

        It takes pages from the whole cgroup, but accesses are sampled only inside regions. So it may take nothing
        unless the regions cover nearly all of the memory.
        """
        total = usage.resident
        if not (targets.may_demote and targets.may_scan_pages) or in_regions + MIN_BYTES < total * _MIN_IN_REGIONS:
            return 0
        by_sibling = total if self.sibling_share is None else int(total * self.sibling_share)
        return min(min(usage.max_far(targets)[0], by_sibling) - usage.far, usage.far_room)

    def wait(self, until: float) -> None:
        self.stage, self._wait_until = ScanStage.WAITING, until

    def advance(self, now: float) -> None:
        if self.stage is ScanStage.WAITING and now >= self._wait_until:
            self.stage = ScanStage.DEMOTING

    def finish(self, container_size: int, now: float, base_period: float) -> None:
        if self.demoted >= container_size * _GOOD_YIELD:
            self.backoff = Backoff().trigger(now, _BACKOFF_AFTER_GOOD * base_period)
        elif self.sibling_share is None:
            self.backoff = self.backoff.trigger(now, _BACKOFF_AFTER_POOR * base_period)
        self.stop()

    def stop(self) -> None:
        self.stage, self.demoted = ScanStage.STOPPED, 0
