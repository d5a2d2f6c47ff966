"""Writes each controller's trace to files in one directory, and keeps that directory under a size.

A trace is cut into files that each replay by themselves, and the oldest files are deleted first. Recording must never
disturb the controller, so a write that fails is logged, and the trace goes on in a new file.
"""

import errno
import itertools
import logging
import re
import time
from collections.abc import Callable
from contextlib import suppress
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
from memoffload.recording.trace import Recorder, TraceWriter
from memoffload.stored_checkpoint import StoredCheckpoint
from memoffload.targets import Targets

log = logging.getLogger(__name__)
SUFFIX = ".trace.jsonl"
_FILES_FOR_EACH = 4  # So deleting a container's oldest file loses about a quarter of what is kept of it.
_SMALLEST_FILE, _LARGEST_FILE = 32 << 10, 4 << 20
_LONGEST_NAME = 160
_OWN_NAME = re.compile(rf".+\.\d{{8}}T\d{{6}}Z\.\d{{3,}}{re.escape(SUFFIX)}")


class RecordingError(Exception):
    pass


class DirectoryRecorder(Recorder):
    def __init__(self, directory: Path, limit: int, clock: Callable[[], float] = time.monotonic) -> None:
        """Traces of earlier runs count against the limit too. No other file is counted or deleted."""
        self._directory, self._limit, self._clock = directory, limit, clock
        self._open_traces = 0
        self._failing = False
        found = {}
        try:
            directory.mkdir(parents=True, exist_ok=True)
            found = {file: file.stat() for file in directory.iterdir() if _OWN_NAME.fullmatch(file.name)}
            (test := directory / ".writable").touch()
            test.unlink()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):  # An agent must start on a full disk, to restore.
                problem = f"cannot record in {directory}: {error.strerror}"
                raise RecordingError(f"{problem}; give --record a directory that can be written") from error
        self._sizes = {file: found[file].st_size for file in sorted(found, key=lambda file: found[file].st_mtime)}
        self._total = sum(self._sizes.values())

    def open(self, container: str, controller: Controller) -> TraceWriter:
        self._open_traces += 1
        return _FileTrace(self, container, controller)

    def note_closed(self) -> None:
        self._open_traces -= 1

    def create(self, container: str, first: events.Started | events.Continued) -> Path | None:
        """Returns the new file, or None if it could not be written."""
        wall_time = time.time()
        name = re.sub(r"[^\w.@-]", "_", container, flags=re.ASCII).lstrip(".-")[-_LONGEST_NAME:] or "cgroup"
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(wall_time))
        names = (self._directory / f"{name}.{stamp}.{number:03}{SUFFIX}" for number in itertools.count())
        file = next(each for each in names if each not in self._sizes)
        self._sizes[file] = 0
        with suppress(OSError):  # Someone may have removed the directory. The write below reports any failure.
            self._directory.mkdir(parents=True, exist_ok=True)
        header = events.Header(
            release=memoffload.__version__, container=container, time=self._clock(), wall_time=wall_time
        )
        if self.append(file, header, first, mode="x"):
            return file
        self._delete(file)
        return None

    def append(self, file: Path, *added: events.Header | events.Event, mode: str = "r+") -> bool:
        """Returns whether the events were written. They are not if the file was deleted, by us or by someone else."""
        try:
            text = "".join(map(events.line, added))
            while self._sizes and self._total + len(text) > self._limit:
                self._delete(next(iter(self._sizes)))
            if file not in self._sizes:
                return False
            self._sizes[file] += len(text)
            self._total += len(text)
            with file.open(mode) as stream:
                stream.seek(0, 2)
                stream.write(text)
        except (OSError, ValueError) as error:
            if not self._failing:
                log.warning("cannot write %s (%s); the trace goes on in a new file when it can", file, error)
            self._failing = True
            return False
        self._failing = False
        return True

    def is_full(self, file: Path) -> bool:
        share = self._limit // (_FILES_FOR_EACH * max(self._open_traces, 1))
        return self._sizes[file] >= min(max(share, _SMALLEST_FILE), _LARGEST_FILE)

    def _delete(self, file: Path) -> None:
        self._total -= self._sizes.pop(file, 0)
        with suppress(OSError):
            file.unlink()


class _FileTrace(TraceWriter):
    def __init__(self, recorder: DirectoryRecorder, container: str, controller: Controller) -> None:
        self._recorder, self._container, self._controller = recorder, container, controller
        self._file: Path | None = None

    def started(self, targets: Targets, checkpoint: Checkpoint | None, sibling: SiblingProfile | None) -> None:
        stored = StoredCheckpoint.of(checkpoint) if checkpoint else None
        event = events.Started(targets=targets, checkpoint=stored, sibling=sibling)
        self._file = self._recorder.create(self._container, event)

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
    ) -> None:
        self._write(
            events.Asked(
                request=request, severity=severity, order=order, node_room=node_room, tier_room=tier_room, step=step
            )
        )

    def learnt(self, step: Step, outcome: Outcome, now: float) -> None:
        self._write(events.Learnt(time=now, step=step, outcome=outcome))

    def close(self) -> None:
        self._recorder.note_closed()

    def _write(self, event: events.Event) -> None:
        written = self._file is not None and self._recorder.append(self._file, event)
        if not written or (self._file and self._recorder.is_full(self._file)):
            # The controller has acted on this event already, so the new file starts after it.
            continued = events.Continued(controller=state_dump.dump(self._controller))
            self._file = self._recorder.create(self._container, continued)
