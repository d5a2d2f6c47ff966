"""The rule that turns measured need into a memory request, for policy status and for `memoffload recommend`."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import NamedTuple

from memoffload.api import node, scalars
from memoffload.api.rightsizing import MOST_LISTED, Advice, AdviceReason, Summary
from memoffload.states import State
from memoffload.units import DAY, WEEK
from memoffload_operator import objects
from memoffload_operator.reports import Report

_HEADROOM = 0.15  # The headroom after a very long history. After one day it is twice as much.
_MAX_HEADROOM = 0.5
_GRAIN = 8 << 20
_MIN_CHANGE = 0.1
_UNMANAGED = (State.UNSUPPORTED, State.FAILED, node.AGENT_SILENT, node.NODE_FULL)
Key = tuple[str, str, str]  # Namespace, workload and container.


class Replica(NamedTuple):
    pod: objects.Pod
    container: objects.RunningContainer
    report: Report | node.CgroupStatus | None

    @property
    def key(self) -> Key:
        return self.pod.namespace, self.pod.workload, self.container.name


class Measured(NamedTuple):
    peak: int
    seconds: float


class Rules(NamedTuple):
    autoscalers: Mapping[tuple[str, str], str]  # A description of each workload's autoscaler, by namespace and name.
    running: Mapping[Key, Sized]  # All replicas, managed or not.
    least_history: float = DAY
    allow_burstable: bool = False


def advise(replicas: Iterable[Replica], rules: Rules, earlier: Mapping[Key, Measured] | None = None) -> list[Advice]:
    """Returns the largest changes first. `earlier` holds measurements from Prometheus, also of pods that are gone."""
    groups: defaultdict[Key, list[Replica]] = defaultdict(list)
    for each in replicas:
        groups[each.key].append(each)
    found = [_advice(group, rules, (earlier or {}).get(key)) for key, group in sorted(groups.items())]
    return sorted(found, key=lambda each: (-abs(each.freed_bytes or 0), -each.request_bytes * each.replicas))


def summary(advice: Sequence[Advice]) -> Summary | None:
    if not advice:
        return None
    freed, listed = sum(each.freed_bytes or 0 for each in advice), list(advice[:MOST_LISTED])
    return Summary(freed_bytes=freed, containers=listed, omitted=len(advice) - len(listed))


def _advice(group: Sequence[Replica], rules: Rules, earlier: Measured | None) -> Advice:
    namespace, workload, container = group[0].key
    request, measured = max(each.container.request for each in group), _measured(group, earlier)
    saved = max((each.report.freed_bytes for each in group if each.report), default=0)

    def advice(reason: AdviceReason, message: str, size: int | None = None) -> Advice:
        return Advice(
            namespace=namespace,
            workload=workload,
            container=container,
            replicas=len(group),
            request_bytes=request,
            need_bytes=measured.peak if measured else None,
            unoffloaded_bytes=measured.peak + saved if measured else None,
            recommended=_quantity(size) if size else None,
            freed_bytes=sum(each.container.request - size for each in group) if size else None,
            confidence=_confidence(measured.seconds) if size and measured else None,
            reason=reason,
            message=message,
        )

    if exclusion := _exclusion(group, rules):
        return advice(*exclusion)
    if measured is None:
        return advice(
            AdviceReason.NO_DATA, "no agent has measured its need yet; that starts once offloading has settled"
        )
    if lack := _too_little_evidence(group, measured, rules):
        return advice(*lack)
    headroom = min(_MAX_HEADROOM, _HEADROOM * (1 + DAY / max(measured.seconds, 1)))
    limit = min(each.container.limit or math.inf for each in group)
    size = int(min(math.ceil(max(measured.peak, 1) * (1 + headroom) / _GRAIN) * _GRAIN, limit))
    if abs(size - request) <= request * _MIN_CHANGE:
        return advice(AdviceReason.ALREADY_RIGHT, "the request is within a tenth of what would be advised")
    if size > request:
        return advice(AdviceReason.RAISE, f"its need with {headroom:.0%} of headroom is more than it requests", size)
    managed = sum(not (each.report and each.report.state in _UNMANAGED) for each in group)
    if managed < len(rules.running.get(group[0].key, group)):
        return advice(
            AdviceReason.PARTLY_MANAGED, "a lower request would also reach replicas whose need is not measured"
        )
    if any(each.pod.guaranteed for each in group) and not rules.allow_burstable:
        fix = "`memoffload recommend --allow-burstable` advises one all the same"
        return advice(AdviceReason.GUARANTEED, f"a lower request would make the pod Burstable; {fix}")
    return advice(AdviceReason.LOWER, f"its need with {headroom:.0%} of headroom; leave the limit as it is", size)


def _measured(group: Sequence[Replica], earlier: Measured | None) -> Measured | None:
    reports = (each.report for each in group if each.report)
    known = [Measured(each.peak_need_bytes, each.watched_seconds or 0) for each in reports if each.peak_need_bytes]
    known += [earlier] if earlier else []
    return Measured(max(each.peak for each in known), max(each.seconds for each in known)) if known else None


def _exclusion(group: Sequence[Replica], rules: Rules) -> tuple[AdviceReason, str] | None:
    """A reason to give no advice that more history would not remove."""
    if any(each.pod.pod_level_request for each in group):
        return (
            AdviceReason.POD_LEVEL,
            "the scheduler counts the pod's own spec.resources; size that from its containers' need",
        )
    if not any(each.container.request for each in group):
        return AdviceReason.NO_REQUEST, "it requests no memory, so the scheduler holds none for it"
    autoscaler = rules.autoscalers.get(group[0].key[:2])
    return (AdviceReason.AUTOSCALED, autoscaler) if autoscaler else None


def _too_little_evidence(group: Sequence[Replica], measured: Measured, rules: Rules) -> tuple[AdviceReason, str] | None:
    for each in group:
        if each.container.oom_killed and not (each.report and (each.report.watched_seconds or 0) >= WEEK):
            return AdviceReason.OOM_KILLED, f"{each.pod.name} was last killed for lack of memory; see to that first"
        if each.report and each.report.harmed:
            return AdviceReason.OUTSIDE_SLO, f"{each.pod.name} is over an SLO, so it needs more than it has in RAM"
    if measured.seconds < rules.least_history:
        least = scalars.format_duration(rules.least_history)
        return AdviceReason.SHORT_HISTORY, f"its need has been measured for less than {least}"
    return None


def _confidence(seconds: float) -> str:
    return "High" if seconds >= WEEK else "Medium" if seconds >= 2 * DAY else "Low"


def _quantity(size: int) -> str:
    """The quantity is not rounded, since it may be the container's own limit."""
    return str(size) if size % (1 << 20) else f"{size >> 20}Mi"
