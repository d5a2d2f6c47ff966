"""What keeps a container's idle memory from being found: huge pages, and collectors that walk the heap on a timer."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from memoffload.api import node, scalars, schema, settings
from memoffload.states import State
from memoffload_cli import output

_NOTABLE_SHARE = 0.1  # Of a container's memory in RAM.
_LITTLE_FOUND = 1 / 2  # With a smaller share of its memory cold or offloaded, a collector is worth naming.
_GO_VARIABLES = {"GOGC", "GOMEMLIMIT", "GOMAXPROCS", "GODEBUG"}


class Restriction(schema.Model):
    cause: str
    fix: str | None = None


class _Collector(NamedTuple):
    name: str
    habit: str
    fix: str
    enabled_by: str  # This and the next are patterns for the container's command line and environment.
    helped_by: str


_GO = _Collector(
    "Go's collector",
    "every two minutes",
    "Set `GOGC=off` together with a `GOMEMLIMIT`. The heap then grows to that limit, so choose it with care.",
    rf"\b({'|'.join(sorted(_GO_VARIABLES))})=",
    r"\bGOGC=off\b",
)
_COLLECTORS = (
    _GO,
    _Collector("ZGC", "about every five minutes", "Add `-XX:-ZProactive`.", r"-XX:\+UseZGC\b", r"-XX:-ZProactive\b"),
    _Collector(
        "Shenandoah",
        "every five minutes",
        "Add `-XX:+UnlockExperimentalVMOptions -XX:ShenandoahGuaranteedGCInterval=0`.",
        r"-XX:\+UseShenandoahGC\b",
        r"-XX:ShenandoahGuaranteedGCInterval=",
    ),
    _Collector(
        "G1",
        "at each `G1PeriodicGCInterval`",
        "Remove `-XX:G1PeriodicGCInterval`.",
        r"-XX:G1PeriodicGCInterval=[1-9]",
        r"-XX:G1PeriodicGCInterval=0\b",
    ),
)


def huge_pages(report: node.CgroupStatus, *, may_split: bool, has_rights: bool) -> Iterator[Restriction]:
    """Only a split shows how much of a used huge page is idle, so the gain is stated as a bound."""
    resident = report.resident_bytes or 0
    hidden = min(report.huge_bytes or 0, resident - (report.cold_bytes or 0))
    if hidden > resident * _NOTABLE_SHARE and not (may_split and has_rights):
        fixes = ["remove `splitHugePages: false`"] * (not may_split)
        fixes += ["set the chart value `agent.processAccess`"] * (not has_rights)
        yield Restriction(
            cause=f"Up to {output.size(hidden)} more could be cold. It is in huge pages that count as used.",
            fix=f"To have those split that are mostly idle, {' and '.join(fixes)}.",
        )


def collectors(
    report: node.CgroupStatus, effective: settings.Settings, container: Mapping[str, Any]
) -> Iterator[Restriction]:
    """`container` is its entry in the pod's spec. A variable that comes from a ConfigMap or the image is not seen."""
    if report.state in (State.WARMING_UP, State.OFFLOADING) or report.cold_bytes is None:
        return
    out = report.offloaded_bytes or 0
    is_raised = (report.cold_age_seconds or 0) > scalars.seconds(effective.cold_age)
    if out + report.cold_bytes * (not is_raised) >= (out + (report.resident_bytes or 0)) * _LITTLE_FOUND:
        return
    variables = (f"{each['name']}={each.get('value', '')}" for each in container.get("env", ()))
    stated = " ".join([*container.get("command", ()), *container.get("args", ()), *variables])
    for each in _COLLECTORS:
        is_in_use = re.search(each.enabled_by, stated) or (each is _GO and report.go_program)
        if is_in_use and not re.search(each.helped_by, stated):
            cause = f"{each.name} walks the heap {each.habit}, and the pages that it touches never stay offloaded."
            yield Restriction(cause=cause, fix=each.fix)
