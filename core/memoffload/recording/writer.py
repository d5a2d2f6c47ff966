"""Writes each controller's trace, as files that each replay by themselves.

Recording must never disturb the controller. After a failure, the trace goes on in a new file when it can.
"""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import memoffload
from memoffload.arbiter.pressure import Severity
from memoffload.arbiter.pressure_reclaim import ReclaimOrder, ReclaimRequest
from memoffload.control import visible_state
from memoffload.control.actions import Decision, Outcome, ReclaimUnderPressure, Step
from memoffload.control.checkpoint import Checkpoint
from memoffload.control.controller import Controller
from memoffload.control.observations import Tick
from memoffload.control.snapshot import Snapshot
from memoffload.profiles import SiblingProfile
from memoffload.recording import events, state_dump
from memoffload.recording.directory import TraceDirectory
from memoffload.recording.trace import Recorder, TraceWriter
from memoffload.stored_checkpoint import StoredCheckpoint
from memoffload.targets import Targets

log = logging.getLogger(__name__)


class DirectoryRecorder(Recorder):
    def __init__(self, directory: Path, limit: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._directory, self._clock = TraceDirectory(directory, limit, clock), clock

    def open(self, container: str, controller: Controller) -> TraceWriter:
        return _FileTrace(self._directory, container, controller, self._clock)


class _FileTrace(TraceWriter):
    def __init__(
        self, directory: TraceDirectory, container: str, controller: Controller, clock: Callable[[], float]
    ) -> None:
        self._directory, self._container, self._controller, self._clock = directory, container, controller, clock
        self._file: Path | None = None
        self._broken = False

    def started(self, targets: Targets, checkpoint: Checkpoint | None, sibling: SiblingProfile | None) -> None:
        with self._ending_on_a_bug():
            if self._directory.can_create():
                stored = StoredCheckpoint.of(checkpoint) if checkpoint else None
                self._begin_file(events.Started(targets=targets, checkpoint=stored, sibling=sibling))

    def retargeted(self, targets: Targets) -> None:
        self._write(events.Retargeted(targets=targets))

    def decided(self, tick: Tick, wanted_readings: bool, decision: Decision, snapshot: Snapshot) -> None:
        self._write(
            events.Decided(
                sample=tick.sample,
                readings=tick.readings,
                constraints=tick.constraints,
                wanted_readings=wanted_readings,
                action=decision.action,
                state=visible_state.choose(decision, snapshot),
                cold_age=snapshot.cold_age,
                next_sample=snapshot.next_sample,
            )
        )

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
        self._write(
            events.Asked(
                request=request,
                severity=severity,
                order=order,
                node_room=node_room,
                tier_room=tier_room,
                returned=returned,
                step=step,
            )
        )

    def learnt(self, step: Step, outcome: Outcome, now: float) -> None:
        self._write(events.Learnt(time=now, step=step, outcome=outcome))

    def close(self) -> None:
        if self._file:
            self._directory.close(self._file)
        self._file = None

    def _write(self, event: events.Event) -> None:
        with self._ending_on_a_bug():
            file = self._file
            if file and self._directory.append(file, events.line(event)) and not self._directory.is_full(file):
                return
            self.close()
            if not self._broken and self._directory.can_create():
                # The controller has acted on this event already, so the new file starts after it.
                self._begin_file(events.Continued(controller=state_dump.dump(self._controller)))

    def _begin_file(self, first: events.Started | events.Continued) -> None:
        header = events.Header(
            release=memoffload.__version__, container=self._container, time=self._clock(), wall_time=time.time()
        )
        self._file = self._directory.create(self._container, events.line(header) + events.line(first))

    @contextmanager
    def _ending_on_a_bug(self) -> Iterator[None]:
        try:
            yield
        except Exception:
            log.exception("%s is no longer recorded, because of an unexpected failure", self._container)
            self._broken = True
            self.close()
