"""Decides each policy's next step: search, roll out, wait. Only the search under way is kept outside the status."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from datetime import datetime, timedelta
from typing import NamedTuple

from memoffload.api import autotune, policy
from memoffload.api.autotune import TuningReason
from memoffload_autotuner import policies, prometheus, promql, rollout, rollout_metrics, study, trace_store

log = logging.getLogger(__name__)
_RETRIES_A_PERIOD = 24
_UNKNOWN = (TuningReason.NO_DATA, TuningReason.SHORT_HISTORY, TuningReason.UNAVAILABLE)
Launch = Callable[[study.StudySpec], Future[study.StudyResult]]


class Schedule(NamedTuple):
    window: study.HistoryWindow
    timing: rollout.RolloutTiming
    period: float  # The seconds between two searches of one policy.


class _Search(NamedTuple):
    uid: str
    basis: str
    study_spec: study.StudySpec
    result: Future[study.StudyResult]


class Tuner:
    def __init__(
        self, source: prometheus.Prometheus, cluster: Mapping[str, str], schedule: Schedule, launch: Launch
    ) -> None:
        self._source, self._cluster, self._schedule, self._launch = source, cluster, schedule, launch
        self._search: _Search | None = None
        self._next_review: dict[str, datetime] = {}

    def round(
        self, subjects: Sequence[policies.StoredPolicy], now: datetime
    ) -> Iterator[tuple[policies.StoredPolicy, autotune.TuningStatus | None]]:
        """Yields each status that has to be written."""
        self._next_review = {each.uid: self._next_review.get(each.uid, now) for each in subjects}
        finished = self._search if self._search and self._search.result.done() else None
        self._search = None if finished else self._search
        for subject in sorted(subjects, key=_next_search):
            try:
                status = None if subject.spec.autotune.mode == "Disabled" else self._next(subject, finished, now)
            except Exception:
                log.exception("cannot tune %s", subject.reference)  # One failing policy must not stop the others.
                continue
            if status and status.rollout and (not status.checked_at or now >= status.checked_at + autotune.HEARTBEAT):
                status = status.model_copy(update={"checked_at": now})
            if status != subject.stored.autotune:
                yield subject, status

    def _next(self, subject: policies.StoredPolicy, finished: _Search | None, now: datetime) -> autotune.TuningStatus:
        status = _in_line_with_spec(subject, now)
        study_spec = self._study_spec(subject, status)
        if status.rollout:
            return self._review(subject, status, status.rollout, now)
        if finished and finished[:3] == (subject.uid, status.basis, study_spec):
            status = self._with_result(status, finished.result, now)
        elif self._search is None and now >= (status.next_search or now):
            self._search = _Search(subject.uid, status.basis, study_spec, self._launch(study_spec))
            return status
        if status.recommendation and _applies(subject.spec) and now >= self._next_review[subject.uid]:
            return self._start(subject, status, status.recommendation.settings, now)
        return status

    def _study_spec(self, subject: policies.StoredPolicy, status: autotune.TuningStatus) -> study.StudySpec:
        spec = subject.spec
        current = status.applied or autotune.TunedSettings.of(spec.tuning)
        rejected = tuple(each.settings for each in status.rejected)
        return study.StudySpec(self._scope(subject), current, spec.autotune.bounds, rejected)

    def _with_result(
        self, status: autotune.TuningStatus, future: Future[study.StudyResult], now: datetime
    ) -> autotune.TuningStatus:
        try:
            result = future.result()
        except (prometheus.PrometheusError, trace_store.TraceStoreError) as error:
            result = study.StudyResult(TuningReason.UNAVAILABLE, str(error))
        except Exception as error:
            log.exception("a search failed")
            result = study.StudyResult(
                TuningReason.UNAVAILABLE, f"the search failed with {error!r}; see the autotuner's log"
            )
        wait = self._schedule.period / (_RETRIES_A_PERIOD if result.reason in _UNKNOWN else 1)
        advice = status.recommendation if result.reason is TuningReason.UNAVAILABLE else result.recommendation
        found = {"reason": result.reason, "message": result.message, "recommendation": advice}
        return status.model_copy(update=found | {"next_search": now + timedelta(seconds=round(wait))})

    def _start(
        self,
        subject: policies.StoredPolicy,
        status: autotune.TuningStatus,
        candidate: autotune.TunedSettings,
        now: datetime,
    ) -> autotune.TuningStatus:
        if blocker := _guard_blocker(subject, now):
            return rollout.hold(status, TuningReason.RECOMMENDED, f"{candidate} waits to be rolled out: {blocker}")
        try:
            positions = self._rollout_metrics(subject, now).positions(now.timestamp())
        except prometheus.PrometheusError as error:
            return rollout.hold(status, TuningReason.UNAVAILABLE, str(error))
        if not positions:
            return rollout.hold(status, TuningReason.NO_DATA, f"{candidate} waits for a running pod to be tried on")
        return rollout.start(status, candidate, positions, now)

    def _review(
        self, subject: policies.StoredPolicy, status: autotune.TuningStatus, under_way: autotune.Rollout, now: datetime
    ) -> autotune.TuningStatus:
        timing, guard = self._schedule.timing, subject.current.guard
        if guard and guard.breached_at and guard.breached_at >= under_way.started_at:
            status = rollout.roll_back(status, "slo.query went over its max", timing, now)
        elif now >= self._next_review[subject.uid]:
            observed = self._rollout_metrics(subject, now)
            try:
                seen = (*observed.groups(under_way, timing.bake, now.timestamp()), observed.positions(now.timestamp()))
            except prometheus.PrometheusError as error:
                return rollout.hold(status, TuningReason.UNAVAILABLE, str(error))
            status = rollout.advance(status, *seen, timing, now, _guard_blocker(subject, now))
        if status.rollout:
            return status
        return status.model_copy(update={"next_search": now + timedelta(seconds=self._schedule.period)})

    def _rollout_metrics(self, subject: policies.StoredPolicy, now: datetime) -> rollout_metrics.RolloutMetrics:
        resolution = self._schedule.window.resolution
        self._next_review[subject.uid] = now + timedelta(seconds=resolution)
        return rollout_metrics.RolloutMetrics(self._source, self._scope(subject), resolution)

    def _scope(self, subject: policies.StoredPolicy) -> promql.Scope:
        return promql.Scope(subject.reference, self._cluster, autotune.untuned(subject.spec))


def _next_search(subject: policies.StoredPolicy) -> float:
    status = subject.current.autotune
    return status.next_search.timestamp() if status and status.next_search else 0


def _applies(spec: policy.PolicySpec) -> bool:
    """Whether recommendations are rolled out. Under Observe nothing is offloaded, so a stage would prove nothing."""
    return spec.autotune.mode == "Apply" and spec.mode is policy.Mode.ENFORCE


def _in_line_with_spec(subject: policies.StoredPolicy, now: datetime) -> autotune.TuningStatus:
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


def _guard_blocker(subject: policies.StoredPolicy, now: datetime) -> str | None:
    guard = subject.current.guard
    if subject.spec.slo.query is None or (guard and guard.reason == "WithinMax" and autotune.is_fresh(guard, now)):
        return None
    return "slo.query is not known to be within its max"
