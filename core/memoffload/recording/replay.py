"""Runs a trace through this release's controller, and compares its decisions with the recorded ones.

A replay is open-loop: the controller gets the recorded samples and outcomes, whatever it decides. So it shows whether
decisions have changed and explains those that were made, but it cannot score a different controller.
"""

from collections.abc import Iterator
from typing import NamedTuple

from memoffload.arbiter import pressure_reclaim
from memoffload.control import visible_state
from memoffload.control.controller import Controller
from memoffload.control.observations import Tick
from memoffload.control.parameters import DEFAULTS, Parameters
from memoffload.control.snapshot import Snapshot
from memoffload.recording import events, state_dump
from memoffload.recording.reader import TraceError, TraceFile


class Difference(NamedTuple):
    what: str
    recorded: object
    replayed: object


class Replayed(NamedTuple):
    line: int
    event: events.Event
    snapshot: Snapshot  # Just after the event.
    differences: tuple[Difference, ...]


def run(trace: TraceFile, parameters: Parameters = DEFAULTS) -> Iterator[Replayed]:
    controller, now = None, trace.header.time
    for line, event in trace.events:
        try:
            differences: tuple[Difference, ...] = ()
            match event:
                case events.Started():
                    checkpoint = event.checkpoint.checkpoint() if event.checkpoint else None
                    controller = Controller(
                        event.targets, checkpoint=checkpoint, sibling=event.sibling, parameters=parameters
                    )
                case events.Continued():
                    controller = state_dump.load(event.controller, parameters)
                    if sample := controller.snapshot(now).sample:
                        now = sample.time
                case events.Retargeted() if controller:
                    controller.retarget(event.targets)
                case events.Decided() if controller:
                    now, differences = event.sample.time, _decide(controller, event)
                case events.Asked() if controller:
                    differences = _ask(controller.snapshot(now), event)
                case events.Learnt() if controller:
                    now = event.time
                    controller.learn(event.step, event.outcome, now)
            assert controller, "the reader lets no file through that lacks a start"
            snapshot = controller.snapshot(now)
        except state_dump.LayoutError as error:
            raise TraceError(
                f"{trace.path} continues an earlier file, from a state that this release cannot load ({error}); "
                f"replay it with memoffload {trace.header.release!r}, which recorded it"
            ) from error
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise TraceError(
                f"{trace.path}, line {line}: the controller failed on this event ({error!r}); "
                "if the file is as the agent wrote it, report this as a bug"
            ) from error
        yield Replayed(line, event, snapshot, differences)


def _decide(controller: Controller, event: events.Decided) -> tuple[Difference, ...]:
    wanted_readings = controller.wants_readings(event.sample.time)
    decision, snapshot = controller.decide(Tick(event.sample, event.readings, event.constraints))
    return _differing(
        Difference("action", event.action, decision.action),
        Difference("state", event.state, visible_state.choose(decision, snapshot)),
        Difference("cold age", event.cold_age, snapshot.cold_age),
        Difference("next sample", event.next_sample, snapshot.next_sample),
        Difference("wants page ages", event.wanted_readings, wanted_readings),
    )


def _ask(snapshot: Snapshot, event: events.Asked) -> tuple[Difference, ...]:
    reclaimable = pressure_reclaim.reclaimable(snapshot, event.order, event.node_room, event.tier_room, event.returned)
    step = pressure_reclaim.step(event.request, reclaimable, event.severity)
    return _differing(Difference("action", event.step, step))


def _differing(*compared: Difference) -> tuple[Difference, ...]:
    return tuple(each for each in compared if each.recorded != each.replayed)
