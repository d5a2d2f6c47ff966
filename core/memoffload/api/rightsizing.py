"""Memory requests that fit what containers need once their cold memory is out."""

from enum import StrEnum

from pydantic import Field

from memoffload.api import schema

MOST_LISTED = 20


class AdviceReason(StrEnum):
    LOWER = "Lower"
    RAISE = "Raise"
    ALREADY_RIGHT = "AlreadyRight"
    NO_DATA = "NoData"
    SHORT_HISTORY = "ShortHistory"
    OUTSIDE_SLO = "OutsideSlo"
    OOM_KILLED = "OomKilled"
    PARTLY_MANAGED = "PartlyManaged"
    AUTOSCALED = "Autoscaled"
    NO_REQUEST = "NoRequest"
    GUARANTEED = "Guaranteed"
    POD_LEVEL = "PodLevelRequest"


class Advice(schema.Model):
    namespace: str
    """The workload's namespace."""
    workload: str
    """KIND/NAME."""
    container: str
    """The container's name."""
    replicas: int
    """Its running pods."""
    request_bytes: int
    """The memory request now: the largest, if replicas differ."""
    need_bytes: int | None = None
    """The most RAM that any replica has needed, and so the lower bound of a request."""
    unoffloaded_bytes: int | None = None
    """That, with all that a replica has offloaded back in RAM. A new replica starts near this."""
    recommended: str | None = None
    """The need with headroom, as a quantity. It is absent if no change is advised."""
    freed_bytes: int | None = None
    """What the change gives the scheduler, over all replicas. It is negative if the request should rise."""
    confidence: str | None = None
    """Low under two days of history, Medium under a week, and then High."""
    reason: str
    """Lower or Raise, or why no change is advised."""
    message: str
    """The same for people."""


class Summary(schema.Model):
    freed_bytes: int
    """What all the advice would give the scheduler."""
    containers: list[Advice] = Field(max_length=MOST_LISTED)
    """The 20 that matter most. `memoffload recommend` lists all, with patches."""
    omitted: int
    """How many more there are."""
