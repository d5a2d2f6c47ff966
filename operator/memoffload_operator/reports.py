"""The part of an agent's report that the operator uses.

The cache holds one report for each container of the cluster, and a tuple takes a fraction of a model's memory.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

from memoffload.api import node


class Report(NamedTuple):
    """Each field means what it means in `node.CgroupStatus`."""

    revision: str
    state: str
    problem: str | None = None
    saved_bytes: int | None = None
    saveable_bytes: int | None = None
    offloaded_bytes: int | None = None
    dropped_cache_bytes: int | None = None
    far_bytes: int | None = None
    freed_bytes: int = 0
    harmed: bool | None = None
    peak_need_bytes: int | None = None
    watched_seconds: int | None = None
    popularity: Sequence[int] | None = None
    profile: node.ProfileStatus | None = None
    last_offloaded_bytes: int | None = None

    @classmethod
    def of(cls, status: node.CgroupStatus) -> Self:
        return cls(
            revision=status.revision,
            state=status.state,
            problem=status.problem,
            saved_bytes=status.saved_bytes,
            saveable_bytes=status.saveable_bytes,
            offloaded_bytes=status.offloaded_bytes,
            dropped_cache_bytes=status.dropped_cache_bytes,
            far_bytes=status.far_bytes,
            freed_bytes=status.freed_bytes,
            harmed=status.harmed,
            peak_need_bytes=status.peak_need_bytes,
            watched_seconds=status.watched_seconds,
            popularity=status.popularity,
            profile=status.lore,
            last_offloaded_bytes=status.last_offloaded_bytes,
        )


class ServiceReport(NamedTuple):
    cgroup: str
    assignment: str  # The path of the host assignment that covers the cgroup.
    report: Report

    @classmethod
    def of(cls, status: node.ServiceStatus) -> Self:
        return cls(status.cgroup, status.assignment, Report.of(status))
