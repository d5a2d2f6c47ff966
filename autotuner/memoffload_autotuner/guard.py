"""Checks each policy's `slo.query`."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, datetime, timedelta

from memoffload.api import autotune, policy
from memoffload_autotuner import confinement, policies
from memoffload_autotuner import prometheus as prometheus_

log = logging.getLogger(__name__)
TIMEOUT = 5.0  # For one query, and for all of a namespace's in one round.
_PROMPT = 1.0  # A namespace whose turn took longer counts as slow in the next round.
_FOR_THE_SLOW = 20.0  # Of a round, for all of them together.
Verdict = tuple[policies.Policy, autotune.GuardStatus | None]


class Guard:
    def __init__(
        self, source: prometheus_.Prometheus, cluster: Mapping[str, str], namespace_label: str, calm: float
    ) -> None:
        """After a breach, offloading waits for `calm` seconds without one."""
        self._source, self._cluster, self._namespace_label = source, cluster, namespace_label
        self._calm = timedelta(seconds=calm)
        self._last_turn: dict[str, float] = {}
        self._slow: set[str] = set()

    def round(self, subjects: Iterable[policies.Policy]) -> Iterator[Verdict]:
        """The verdicts that have to be written. Slow namespaces go last, and take turns if there are many."""
        queues: defaultdict[str, list[policies.Policy]] = defaultdict(list)
        for subject in sorted(subjects, key=lambda each: self._last_turn.get(each.uid, 0)):
            queues[subject.namespace].append(subject)
        self._last_turn = {each.uid: self._last_turn.get(each.uid, 0) for queue in queues.values() for each in queue}
        self._slow &= queues.keys()
        slow = [name for name in queues if name in self._slow]
        for name in [name for name in queues if name not in self._slow]:
            yield from self._turn(name, queues[name])
        deadline = time.monotonic() + _FOR_THE_SLOW
        for name in slow:
            if time.monotonic() < deadline:
                yield from self._turn(name, queues[name])

    def _turn(self, namespace: str, queue: list[policies.Policy]) -> Iterator[Verdict]:
        started = time.monotonic()
        for subject in queue:
            if time.monotonic() > started + TIMEOUT:
                break
            self._last_turn[subject.uid] = time.monotonic()
            query, now = subject.spec.slo.query, datetime.now(UTC).replace(microsecond=0)
            verdict = self._check(query, namespace, subject.current.guard, now) if query else None
            if _is_news(subject.stored.guard, verdict):
                yield subject, verdict
        (self._slow.add if time.monotonic() > started + _PROMPT else self._slow.discard)(namespace)

    def _check(
        self, query: policy.Query, namespace: str, last: autotune.GuardStatus | None, now: datetime
    ) -> autotune.GuardStatus:
        confined_to = {**self._cluster, **({self._namespace_label: namespace} if namespace else {})}
        breached_at = last.breached_at if last else None

        def verdict(reason: str, message: str, *, halted: bool) -> autotune.GuardStatus:
            basis = autotune.guard_basis(query)
            return autotune.GuardStatus(
                basis=basis, halted=halted, reason=reason, message=message, checked_at=now, breached_at=breached_at
            )

        try:
            value = self._source.at(confinement.highest_value(query.expression, confined_to), now.timestamp()).get(())
            among = f" among series with {self._namespace_label}={namespace}" if namespace else ""
            unknown = f"slo.query gives no number{among}"
        except confinement.QueryError as error:
            return verdict("InvalidQuery", f"slo.query.expression {error}", halted=True)
        except prometheus_.PrometheusError as error:
            value, unknown = None, str(error)
        except Exception as error:
            log.exception("cannot check a query of namespace %r", namespace)
            value, unknown = None, f"the check failed with {error!r}"
        if value is None or value == -math.inf:
            halted = last is None or last.halted
            return verdict("NoValue", f"{unknown}; offloading {'waits' if halted else 'goes on'}", halted=halted)
        if value > query.max:
            breached_at = now
            return verdict("Breached", f"slo.query is {value:.4g}, over its max of {query.max:g}", halted=True)
        if breached_at and now < breached_at + self._calm:
            resumes = f"{breached_at + self._calm:%H:%M:%S} UTC"
            return verdict(
                "Recovering", f"slo.query is within its max, and offloading resumes at {resumes}", halted=True
            )
        return verdict("WithinMax", f"slo.query is within its max of {query.max:g}", halted=False)


def _is_news(stored: autotune.GuardStatus | None, verdict: autotune.GuardStatus | None) -> bool:
    if stored is None or verdict is None:
        return stored != verdict
    due = verdict.checked_at >= stored.checked_at + autotune.HEARTBEAT
    return due or verdict.model_copy(update={"checked_at": stored.checked_at}) != stored
