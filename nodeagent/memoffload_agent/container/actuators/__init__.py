"""The ways in which the agent carries out the controller's actions."""

from collections.abc import Callable
from typing import Any

from memoffload.control.actions import (
    Age,
    DropOldCache,
    OffloadTrialPages,
    PassOver,
    ReadAccessedBits,
    ReclaimBlind,
    ReclaimIdle,
    ReclaimUnderPressure,
)
from memoffload_agent.container.actuators.accessed_bits import AccessedBitsReading
from memoffload_agent.container.actuators.actuator import ActionContext, Actuator
from memoffload_agent.container.actuators.aging import MglruAging
from memoffload_agent.container.actuators.memory_reclaim import MemoryReclaim
from memoffload_agent.container.actuators.pass_over import PassingOver
from memoffload_agent.container.actuators.trial_pages import TrialPages

# Each type of action, and the actuator that carries it out.
ACTUATORS: dict[type, Callable[[Any, ActionContext], Actuator]] = {
    Age: MglruAging,
    ReadAccessedBits: AccessedBitsReading,
    ReclaimIdle: MemoryReclaim,
    PassOver: PassingOver,
    OffloadTrialPages: TrialPages,
    DropOldCache: MemoryReclaim,
    ReclaimBlind: MemoryReclaim,
    ReclaimUnderPressure: MemoryReclaim,
}
