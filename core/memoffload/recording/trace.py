"""The calls by which the agent records a controller. These do nothing, and serve an agent that does not record."""

from memoffload.arbiter.pressure import Severity
from memoffload.arbiter.pressure_reclaim import ReclaimOrder, ReclaimRequest
from memoffload.control.actions import Decision, Outcome, ReclaimUnderPressure, Step
from memoffload.control.checkpoint import Checkpoint
from memoffload.control.controller import Controller
from memoffload.control.observations import Tick
from memoffload.control.snapshot import Snapshot
from memoffload.profiles import SiblingProfile
from memoffload.targets import Targets


class TraceWriter:
    """One controller's record. Each method is called just after the call that it describes, and never raises."""

    def started(self, targets: Targets, checkpoint: Checkpoint | None, sibling: SiblingProfile | None) -> None:
        pass

    def retargeted(self, targets: Targets) -> None:
        pass

    def decided(self, tick: Tick, wanted_readings: bool, decision: Decision, snapshot: Snapshot) -> None:
        pass

    def was_asked(
        self,
        request: ReclaimRequest,
        severity: Severity,
        order: ReclaimOrder,
        node_room: int,
        tier_room: int,
        step: ReclaimUnderPressure | None,
        returned: int = 0,
    ) -> None:
        """The node was short, and the arbiter asked this container for memory."""

    def learnt(self, step: Step, outcome: Outcome, now: float) -> None:
        pass

    def close(self) -> None:
        pass


class Recorder:
    def open(self, container: str, controller: Controller) -> TraceWriter:
        return TraceWriter()
