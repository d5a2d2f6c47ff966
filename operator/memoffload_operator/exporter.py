"""The operator's series. This runs beside the event loop, so it reads copies."""

import time
from collections.abc import Iterator
from datetime import UTC, datetime

import memoffload
from memoffload import metrics
from memoffload.serving import exposition
from memoffload_operator import reconciler as reconciler_
from memoffload_operator.cache import cluster as view_


def render(view: view_.View, reconciler: reconciler_.Reconciler | None) -> bytes:
    return exposition.render(_series(view, reconciler))


def _series(view: view_.View, reconciler: reconciler_.Reconciler | None) -> Iterator[metrics.Series]:
    yield metrics.OPERATOR_BUILD, 1, memoffload.__version__
    yield metrics.OPERATOR_ERRORS, reconciler.errors if reconciler else 0
    yield metrics.OPERATOR_LEADER, int(reconciler is not None)
    if reconciler is None:
        return
    yield metrics.OPERATOR_TICK, time.time() - (time.monotonic() - reconciler.progress)
    for uid, stored in list(view.stored_status.items()):
        if stored and (subject := view.policy(uid)):
            yield metrics.POLICY_SAVED, stored.saved_bytes, subject.reference
            yield metrics.POLICY_SAVEABLE, stored.saveable_bytes, subject.reference
            for each in stored.conditions:
                yield metrics.POLICY_CONDITION, 1, subject.reference, each.type, each.status, each.reason
    now, lending = datetime.now(UTC), reconciler.lender.terms is not None
    for name in {each.name for each in list(view.nodes.by_uid.values())}:
        host, report = view.nodes.newest(name), view.offload_nodes.newest(name)
        if report and report.assigned and report.silent(now):
            yield metrics.SILENT_AGENT, 1, name
        if host and (lending or host.advertised):
            yield metrics.ADVERTISED, host.advertised or 0, name
            yield metrics.BORROWED, sum(pod.borrowed for pod in view.pods.group(name)), name
    for result, count in reconciler.lender.evictions.items() if lending else ():
        yield metrics.EVICTIONS, count, result
