"""The autotuner as a service. Guards, rollouts and the search each have a thread, so that none waits for another."""

import dataclasses
import logging
import signal
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from datetime import UTC, datetime
from functools import partial

from memoffload import kube
from memoffload.api import autotune
from memoffload.serving import http
from memoffload_autotuner import exporter, guard, study, tuner
from memoffload_autotuner import policies as policies_
from memoffload_autotuner import prometheus as prometheus_

log = logging.getLogger(__name__)
_ROUNDS_A_STEP = 10
_STALLED = 3600.0
Verdict = autotune.GuardStatus | autotune.TuningStatus | None
Round = Callable[[list[policies_.Policy]], Iterable[tuple[policies_.Policy, Verdict]]]


class _Loop(threading.Thread):
    """Keeps one field of every policy's status."""

    def __init__(self, field: str, round_: Round, period: float) -> None:
        super().__init__(name=field, daemon=True)
        self._round, self._period = round_, period
        self._policies = policies_.Policies()
        self._turned = time.monotonic()
        self.subjects: list[policies_.Policy] = []
        self.listed: float | None = None

    def broken(self) -> str | None:
        stalled = time.monotonic() - self._turned > _STALLED + self._period
        return f"the {self.name} loop has stopped" if stalled or not self.is_alive() else None

    def run(self) -> None:
        while True:
            self._turned = time.monotonic()
            try:
                self.subjects, self.listed = self._policies.all(), time.time()
            except kube.ApiError as error:
                log.warning("cannot list policies; are the chart's CRDs and roles installed? %s", error)
            else:
                for subject, verdict in self._round(self.subjects):
                    self._write(subject, verdict)
            time.sleep(self._period)

    def _write(self, subject: policies_.Policy, verdict: Verdict) -> None:
        try:
            self._policies.write(subject, self.name, verdict)
        except kube.ApiError as error:
            log.warning("cannot write the status of %s: %s", subject.reference, error)
            return
        before = getattr(subject.stored, self.name)
        if verdict and (before is None or before.message != verdict.message):
            log.info("policy %s: %s: %s", subject.reference, verdict.reason, verdict.message)


def run(
    connection: prometheus_.Connection,
    schedule: tuner.Schedule,
    namespace_label: str,
    scheduler: str | None,
    listen: str,
) -> None:
    """Returns on SIGTERM or SIGINT."""
    cluster, resolution = connection.labels, schedule.reach.resolution
    hasty = dataclasses.replace(connection, timeout=min(connection.timeout, guard.TIMEOUT))
    guards = guard.Guard(prometheus_.Prometheus(hasty, retries=0), cluster, namespace_label, resolution)
    launch = partial(_search, prometheus_.Prometheus(connection), schedule.reach, scheduler)
    tuning = tuner.Tuner(prometheus_.Prometheus(connection), cluster, schedule, launch)
    period = max(1.0, resolution / _ROUNDS_A_STEP)
    loops = (
        _Loop("guard", guards.round, period),
        _Loop("autotune", lambda subjects: tuning.round(subjects, datetime.now(UTC).replace(microsecond=0)), period),
    )
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    for loop in loops:
        loop.start()

    def broken() -> str | None:
        return next(filter(None, (loop.broken() for loop in loops)), None)

    def unready() -> str | None:
        return None if all(loop.listed for loop in loops) else "no answer from the API server yet"

    def metrics() -> bytes:
        return exporter.render(loops[0].subjects, {loop.name: loop.listed for loop in loops})

    with http.serving(listen, broken, unready, metrics=metrics):
        stopping.wait()


def _search(
    source: prometheus_.Prometheus, reach: study.Reach, scheduler: str | None, question: study.Question
) -> Future[study.Answer]:
    """On a daemon thread: an executor's would hold up the exit until a long search had ended."""
    answer: Future[study.Answer] = Future()

    def work() -> None:
        try:
            answer.set_result(study.run(source, question, reach, time.time(), scheduler))
        except Exception as error:  # noqa: BLE001 (whoever collects the answer reports it)
            answer.set_exception(error)

    threading.Thread(target=work, name="search", daemon=True).start()
    return answer
