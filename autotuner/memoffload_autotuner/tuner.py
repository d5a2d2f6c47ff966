"""Decides each policy's next step: search, roll out, wait. Only the search under way is kept outside the status."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from datetime import datetime, timedelta
from typing import NamedTuple

from memoffload.api import autotune, policy
from memoffload.api.autotune import TuningReason
from memoffload_autotuner import policies, promql, rollout, rollout_metrics, study, trace_store
from memoffload_autotuner import prometheus as prometheus_

log = logging.getLogger(__name__)
_RETRIES_A_PERIOD = 24
_UNKNOWN = (TuningReason.NO_DATA, TuningReason.SHORT_HISTORY, TuningReason.UNAVAILABLE)
Launch = Callable[[study.Question], Future[study.Answer]]


class Schedule(NamedTuple):
    reach: study.Reach
    pace: rollout.Pace
    period: float  # Between searches.


class _Search(NamedTuple):
    uid: str
    basis: str
    question: study.Question
    answer: Future[study.Answer]


class Tuner:
    def __init__(
        self, source: prometheus_.Prometheus, cluster: Mapping[str, str], schedule: Schedule, launch: Launch
    ) -> None:
        self._source, self._cluster, self._schedule, self._launch = source, cluster, schedule, launch
        self._search: _Search | None = None
        self._next_review: dict[str, datetime] = {}

    def round(
        self, subjects: Sequence[policies.Policy], now: datetime
    ) -> Iterator[tuple[policies.Policy, autotune.TuningStatus | None]]:
        """The statuses that have to be written."""
        self._next_review = {each.uid: self._next_review.get(each.uid, now) for each in subjects}
        finished = self._search if self._search and self._search.answer.done() else None
        self._search = None if finished else self._search
        for subject in sorted(subjects, key=_next_search):
            try:
                status = None if subject.spec.autotune.mode == "Disabled" else self._next(subject, finished, now)
            except Exception:
                log.exception("cannot tune %s", subject.reference)  # The others must not wait for it.
                continue
            if status and status.rollout and (not status.checked_at or now >= status.checked_at + autotune.HEARTBEAT):
                status = status.model_copy(update={"checked_at": now})
            if status != subject.stored.autotune:
                yield subject, status

    def _next(self, subject: policies.Policy, finished: _Search | None, now: datetime) -> autotune.TuningStatus:
        status = _in_line_with_spec(subject, now)
        question = self._question(subject, status)
        if status.rollout:
            return self._review(subject, status, status.rollout, now)
        if finished and finished[:3] == (subject.uid, status.basis, question):
            status = self._answered(status, finished.answer, now)
        elif self._search is None and now >= (status.next_search or now):
            self._search = _Search(subject.uid, status.basis, question, self._launch(question))
            return status
        if status.recommendation and _applies(subject.spec) and now >= self._next_review[subject.uid]:
            return self._start(subject, status, status.recommendation.settings, now)
        return status

    def _question(self, subject: policies.Policy, status: autotune.TuningStatus) -> study.Question:
        spec = subject.spec
        current = status.applied or autotune.TunedSettings.of(spec.tuning)
        rejected = tuple(each.settings for each in status.rejected)
        return study.Question(self._scope(subject), current, spec.autotune.bounds, rejected)

    def _answered(
        self, status: autotune.TuningStatus, future: Future[study.Answer], now: datetime
    ) -> autotune.TuningStatus:
        try:
            answer = future.result()
        except (prometheus_.PrometheusError, trace_store.FleetError) as error:
            answer = study.Answer(TuningReason.UNAVAILABLE, str(error))
        except Exception as error:
            log.exception("a search failed")
            answer = study.Answer(
                TuningReason.UNAVAILABLE, f"the search failed with {error!r}; see the autotuner's log"
            )
        wait = self._schedule.period / (_RETRIES_A_PERIOD if answer.reason in _UNKNOWN else 1)
        advice = status.recommendation if answer.reason is TuningReason.UNAVAILABLE else answer.recommendation
        found = {"reason": answer.reason, "message": answer.message, "recommendation": advice}
        return status.model_copy(update=found | {"next_search": now + timedelta(seconds=round(wait))})

    def _start(
        self, subject: policies.Policy, status: autotune.TuningStatus, candidate: autotune.TunedSettings, now: datetime
    ) -> autotune.TuningStatus:
        if doubt := _guards_doubt(subject, now):
            return rollout.hold(status, TuningReason.RECOMMENDED, f"{candidate} waits to be rolled out: {doubt}")
        try:
            positions = self._witness(subject, now).positions(now.timestamp())
        except prometheus_.PrometheusError as error:
            return rollout.hold(status, TuningReason.UNAVAILABLE, str(error))
        if not positions:
            return rollout.hold(status, TuningReason.NO_DATA, f"{candidate} waits for a running pod to be tried on")
        return rollout.start(status, candidate, positions, now)

    def _review(
        self, subject: policies.Policy, status: autotune.TuningStatus, under_way: autotune.Rollout, now: datetime
    ) -> autotune.TuningStatus:
        pace, guard = self._schedule.pace, subject.current.guard
        if guard and guard.breached_at and guard.breached_at >= under_way.started_at:
            status = rollout.roll_back(status, "slo.query went over its max", pace, now)
        elif now >= self._next_review[subject.uid]:
            witness = self._witness(subject, now)
            try:
                seen = (*witness.records(under_way, pace.bake, now.timestamp()), witness.positions(now.timestamp()))
            except prometheus_.PrometheusError as error:
                return rollout.hold(status, TuningReason.UNAVAILABLE, str(error))
            status = rollout.advance(status, *seen, pace, now, _guards_doubt(subject, now))
        if status.rollout:
            return status
        return status.model_copy(update={"next_search": now + timedelta(seconds=self._schedule.period)})

    def _witness(self, subject: policies.Policy, now: datetime) -> rollout_metrics.Witness:
        resolution = self._schedule.reach.resolution
        self._next_review[subject.uid] = now + timedelta(seconds=resolution)
        return rollout_metrics.Witness(self._source, self._scope(subject), resolution)

    def _scope(self, subject: policies.Policy) -> promql.Scope:
        return promql.Scope(subject.reference, self._cluster, autotune.untuned(subject.spec))


def _next_search(subject: policies.Policy) -> float:
    status = subject.current.autotune
    return status.next_search.timestamp() if status and status.next_search else 0


def _applies(spec: policy.PolicySpec) -> bool:
    """Under Observe no stage could show any harm."""
    return spec.autotune.mode == "Apply" and spec.mode is policy.Mode.ENFORCE


def _in_line_with_spec(subject: policies.Policy, now: datetime) -> autotune.TuningStatus:
    status, stored = subject.current.autotune, subject.stored.autotune
    rejected = [each for each in (stored.rejected if stored else ()) if each.until > now]
    outdated = status and (
        (status.rollout and not _applies(subject.spec)) or (status.applied and subject.spec.autotune.mode != "Apply")
    )
    if status and not outdated:
        return status.model_copy(update={"rejected": rejected})
    return autotune.TuningStatus(
        basis=autotune.tuning_basis(subject.spec),
        reason=TuningReason.SEARCHING,
        message="this policy's history is being searched, or waits its turn",
        applied=status.applied if status and subject.spec.autotune.mode == "Apply" else None,
        rejected=rejected,
    )


def _guards_doubt(subject: policies.Policy, now: datetime) -> str | None:
    guard = subject.current.guard
    if subject.spec.slo.query is None or (guard and guard.reason == "WithinMax" and autotune.is_fresh(guard, now)):
        return None
    return "slo.query is not known to be within its max"
