"""The trace format: JSON lines, with a header and then one event for each call of the controller.

Keys are the names of the fields here and in the types that they hold, so renaming one of those changes the format.
The traces under tests/traces fail to load when that happens. Add a field only with a default.
"""

import dataclasses
import json
from dataclasses import dataclass
from enum import Enum
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Discriminator

from memoffload.arbiter.pressure import Severity
from memoffload.arbiter.pressure_reclaim import ReclaimOrder, ReclaimRequest
from memoffload.control.actions import Action, Outcome, ReclaimUnderPressure, Step
from memoffload.control.observations import IdleReadings, NodeConstraints, Sample
from memoffload.profiles import SiblingProfile
from memoffload.states import State
from memoffload.stored_checkpoint import StoredCheckpoint
from memoffload.targets import Targets

FORMAT = "memoffload-trace"
VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Header:
    format: str = FORMAT
    version: int = VERSION
    release: str  # Of the agent that wrote the file.
    container: str
    time: float  # This and the next are one moment, on the samples' clock and as a Unix time.
    wall_time: float


@dataclass(frozen=True, kw_only=True)
class Started:
    event: Literal["started"] = "started"
    targets: Targets
    checkpoint: StoredCheckpoint | None = None
    sibling: SiblingProfile | None = None


@dataclass(frozen=True, kw_only=True)
class Continued:
    """It takes the place of `Started` in every file of a controller but the first."""

    event: Literal["continued"] = "continued"
    controller: Any  # See state_dump.py.


@dataclass(frozen=True, kw_only=True)
class Retargeted:
    event: Literal["retargeted"] = "retargeted"
    targets: Targets


@dataclass(frozen=True, kw_only=True)
class Decided:
    event: Literal["decided"] = "decided"
    sample: Sample
    readings: IdleReadings
    constraints: NodeConstraints
    # The rest is what the controller answered.
    wanted_readings: bool
    action: Annotated[Action, Discriminator("kind")] | None
    state: State  # By the controller alone. The node or far memory may have shown the user another.
    cold_age: float
    next_sample: float


@dataclass(frozen=True, kw_only=True)
class Asked:
    """The arbiter asked for memory, just after a decision. Its step takes the place of the controller's."""

    event: Literal["asked"] = "asked"
    request: ReclaimRequest
    severity: Severity
    order: ReclaimOrder
    node_room: int
    tier_room: int
    returned: int = 0
    step: ReclaimUnderPressure | None  # The answer.


@dataclass(frozen=True, kw_only=True)
class Learnt:
    event: Literal["learnt"] = "learnt"
    time: float
    step: Annotated[Step, Discriminator("kind")]  # As it was run, after the node's budgets had cut it.
    outcome: Outcome


Event = Started | Continued | Retargeted | Decided | Asked | Learnt


def line(event: Header | Event) -> str:
    return json.dumps(_plain(event), separators=(",", ":"), allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    """pydantic would write a named tuple as a list, whose order would then be a part of the format."""
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", by_alias=True)
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, tuple):
        items = [_plain(each) for each in value]
        return dict(zip(value._fields, items, strict=True)) if hasattr(value, "_fields") else items
    return value
