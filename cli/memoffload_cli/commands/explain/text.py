"""Renders the explanation of a pod as text."""

import textwrap
from collections.abc import Iterable, Iterator

from memoffload.api import node, recall, scalars
from memoffload_cli import container_groups, output
from memoffload_cli.commands.explain import explanation
from memoffload_cli.commands.explain.restrictions import Restriction

_POD_COLUMNS: tuple[output.Column, ...] = (
    ("POD", "pod", str),
    ("MODE", "enforcedPods", lambda enforced: "Enforce" if enforced else "Observe"),
    ("SAVED", "savedBytes", output.size),
    ("OF-SLO", "sloLoad", "{:.0%}".format),
    ("HARMED", "harmedContainers", str),
    *container_groups.STATE_COLUMNS,
)


def render(found: explanation.Explanation | explanation.WorkloadExplanation) -> str:
    if isinstance(found, explanation.WorkloadExplanation):
        pods = [output.table(_POD_COLUMNS, found.pods)] if found.pods else []
        return "\n\n".join([f"{found.workload} in {found.namespace}", *pods, render(found.worst)])
    place = f" on {found.node}" if found.node else ""
    age = f", as reported {output.age(found.reported_at)} ago" if found.reported_at and found.containers else ""
    parts = [f"Pod {found.namespace}/{found.pod} of {found.workload}{place}{age}"]
    parts += [_section(f"Policy: {found.policy or 'none'}", output.aligned([*map(_outcome, found.policies)]))]
    if found.holds:
        parts.append("\n".join(output.aligned([*_restrictions(found.holds)])))
    if found.lowered:
        parts.append(_section("Requests lowered in place", output.aligned([*map(_lowered, found.lowered)])))
    parts += map(_container, found.containers)
    parts += map(_released, found.released)
    return "\n\n".join(parts)


def _section(heading: str, lines: Iterable[str]) -> str:
    return f"{heading}\n{textwrap.indent(chr(10).join(lines), '  ')}".rstrip()


def _outcome(candidate: explanation.PolicyOutcome) -> tuple[str, str]:
    return candidate.policy, f"{candidate.outcome}: {candidate.why}"


def _lowered(request: explanation.LoweredRequest) -> tuple[str, str]:
    original, stated, allocated = map(
        output.size, (request.original_bytes, request.request_bytes, request.allocated_bytes)
    )
    if request.request_bytes <= request.allocated_bytes:
        return request.container, f"{stated}, from {original}"
    return request.container, f"{allocated}, from {original}; its raise to {stated} is {request.pending or 'under way'}"


def _restrictions(restrictions: Iterable[Restriction]) -> Iterator[tuple[str, str]]:
    for restriction in restrictions:
        yield "Held back:", restriction.cause
        if restriction.fix:
            yield "Fix:", restriction.fix


def _container(found: explanation.ContainerExplanation) -> str:
    values = {each.name: each.value for each in found.settings}
    facts = [*_restrictions(found.holds), *(_figures(found.report, values) if found.report else ())]
    settings = [("SETTING", "VALUE", "FROM"), *((each.name, each.value, each.origin) for each in found.settings)]
    heading = f"Container {found.name}{f': {found.report.state}' if found.report else ''}"
    if found.report and (until := found.report.state_until):
        heading += f", until {recall.format_time(until)} (in {output.time_left(until)})"
    return _section(heading, [*output.aligned(facts), *([""] if facts else []), *output.aligned(settings)])


def _released(found: explanation.ReleasedContainer) -> str:
    report = found.report
    facts = [("Memory:", f"{output.size(report.offloaded_bytes)} offloaded"), *_way_back(report)]
    problems = dict.fromkeys(filter(None, (report.problem, report.recall.problem if report.recall else None)))
    facts += (("Why:", each) for each in problems)
    return _section(f"Container {found.name}: released", output.aligned(facts))


def _way_back(report: node.CgroupStatus | node.ReleasedStatus) -> Iterator[tuple[str, str]]:
    if report.swap_allowance_bytes:
        yield "Allowance:", f"{output.size(report.swap_allowance_bytes)} of swap, beyond its own limit"
    if progress := report.recall:
        sizes = f"{output.size(progress.recalled_bytes)} back, {output.size(progress.remaining_bytes)} still offloaded"
        yield "Recall:", f"{progress.reason}, {sizes}{', finished' if progress.finished else ''}"


def _figures(report: node.CgroupStatus, slos: dict[str, str]) -> Iterator[tuple[str, str]]:
    if report.saved_bytes is None:
        yield from _way_back(report)
        return
    sizes = {
        "saved": report.saved_bytes,
        "more saveable": report.saveable_bytes,
        "offloaded": report.offloaded_bytes,
        "in RAM": report.resident_bytes,
        "of that cold": report.cold_bytes,
        "in far memory": report.far_bytes,
    }
    yield "Memory:", ", ".join(f"{output.size(size)} {name}" for name, size in sizes.items() if size is not None)
    yield from _way_back(report)
    rates = (
        ("memory pressure", report.memory_pressure, "memoryPressure"),
        ("IO pressure", report.io_pressure, "ioPressure"),
        ("promotions", report.promotion_rate, "promotionRate"),
        ("far accesses", report.far_access if "farAccess" in slos else None, "farAccess"),
    )
    if harm := [f"{name} {output.share(rate)} (SLO {slos[key]})" for name, rate, key in rates if rate is not None]:
        yield "Harmed:" if report.harmed else "Not harmed:", ", ".join(harm)
    if report.cold_age_seconds and report.cold_age_seconds > scalars.seconds(slos["coldAge"]):
        raised = scalars.format_duration(round(report.cold_age_seconds))
        cause = f"it or an earlier replica has used memory again that was idle for over {slos['coldAge']}"
        yield "Cold age:", f"raised to {raised}, because {cause}"
    yield "Last step:", _step(report.last_step) if report.last_step else "none since the agent started"


def _step(step: node.LastStep) -> str:
    actions = {"offloaded {}": step.offloaded_bytes, "dropped {} of file cache": step.dropped_cache_bytes}
    done = " and ".join(action.format(output.size(size)) for action, size in actions.items() if size)
    return f"{output.age(step.at)} ago it {done}{', because the node was short' if step.urgent else ''}"
