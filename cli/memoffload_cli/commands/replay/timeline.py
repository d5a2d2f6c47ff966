"""Prints a replayed trace as a table, with a row for each tick in which something happened."""

from datetime import UTC, datetime

from memoffload.control import actions
from memoffload.control.parameters import DEFAULTS
from memoffload.recording import events, replay
from memoffload.recording.reader import TraceError, TraceFile, printable
from memoffload.targets import Targets
from memoffload.units import MIN_STEP
from memoffload_cli import output

_SIZES = ("RESIDENT", "WORKING-SET", "COLD", "OFFLOADED")
_HEADINGS = ("TIME", "STATE", *_SIZES, "COLD-AGE", "PRESSURE", "PROMOTIONS", "OF-SETPOINT", "EVENT")


def show(trace: TraceFile, *, every_tick: bool) -> bool:
    """Returns whether every decision was the recorded one."""
    rows: list[list[str]] = [[*_HEADINGS]]
    decisions, differing, last_state, now = 0, [], None, trace.header.time
    for replayed in replay.run(trace):
        event, figures = replayed.event, [""] * (len(_HEADINGS) - 2)
        decisions += isinstance(event, events.Decided | events.Asked)
        is_news = True
        if isinstance(event, events.Decided):
            now, figures = event.sample.time, _figures(event, replayed)
            is_news = bool(event.action or replayed.differences) or (event.state, event.cold_age) != last_state
            last_state = event.state, event.cold_age
        elif isinstance(event, events.Learnt):
            now = event.time
        if is_news or every_tick:
            rows.append([_moment(trace, now).strftime("%H:%M:%S"), *figures, _describe(event)])
        if replayed.differences:
            differing.append(replayed.line)
        for what, recorded, ours in replayed.differences:
            text = f"DIFFERS in {what} (line {replayed.line}): recorded {recorded}, replayed {ours}"
            rows.append([*[""] * (len(_HEADINGS) - 1), text])

    header, began = trace.header, _moment(trace, trace.header.time)
    print(f"{printable(header.container)}, from {began:%Y-%m-%d %H:%M:%S} UTC, by release {printable(header.release)}")
    print("\n".join(output.aligned(rows)))
    if trace.cut_short:
        output.remark(f"{trace.path}: its last line is incomplete, and was left out")
    if differing:
        print(f"{trace.path}: {len(differing)} of {decisions} decisions differ, the first on line {differing[0]}")
    else:
        print(f"{trace.path}: all {decisions} decisions are as recorded")
    return not differing


def _figures(event: events.Decided, replayed: replay.Replayed) -> list[str]:
    snapshot = replayed.snapshot
    rates, refault_rate = snapshot.rates, snapshot.refault_rate
    return [
        event.state,
        output.size(event.sample.resident),
        output.size(snapshot.working_set),
        output.size(sum(snapshot.cold)) if snapshot.cold else output.UNKNOWN,
        output.size(event.sample.offloaded),
        f"{event.cold_age:g}s",
        output.share(max(rates.memory_pressure, rates.io_pressure)) if rates else output.UNKNOWN,
        output.UNKNOWN if refault_rate is None else output.share(refault_rate),
        f"{max(snapshot.average_refaults, sum(rates.refaults)) / snapshot.setpoint:.0%}"
        if rates and snapshot.setpoint
        else output.UNKNOWN,
    ]


def _describe(event: events.Event) -> str:
    match event:
        case events.Started():
            origin = " from a checkpoint" if event.checkpoint else " from a sibling's profile" if event.sibling else ""
            return f"started{origin}: {_targets(event.targets)}"
        case events.Continued():
            return "continued from an earlier file"
        case events.Retargeted():
            return f"assigned again: {_targets(event.targets)}"
        case events.Decided():
            return _action(event.action) if event.action else ""
        case events.Asked():
            answer = _action(event.step) if event.step else "nothing to give"
            return f"the node is short, and asks for {output.size(event.request.size)}: {answer}"
        case events.Learnt():
            return _result(event.step, event.outcome)


def _result(step: actions.Step, outcome: actions.Outcome) -> str:
    parts = [f"done: {output.size(outcome.moved)} of {output.size(step.size)} left RAM"]
    if isinstance(step, actions.PassOver):
        parts = [f"done: {output.size(outcome.passed_over)} of unused memory was passed over"]
    if outcome.referenced:
        parts.append(f"{output.size(outcome.referenced)} was skipped as in use")
    if step.should_stop(outcome):
        parts.append("it stopped before memory in use")
    elif step.for_yield(outcome).has_poor_yield(DEFAULTS):
        parts.append("it stopped because little was freed")
    elif outcome.tried + MIN_STEP <= step.size and not isinstance(step, actions.PassOver | actions.OffloadTrialPages):
        parts.append("it ran out of time, swap or old pages")
    return ", ".join(parts)


def _action(action: actions.Action) -> str:
    if isinstance(action, actions.Reclaim):
        return f"{action.kind} {output.size(action.size)} {action.memory.value}"
    return action.kind


def _targets(targets: Targets) -> str:
    slos = f"memoryPressure {targets.memory_pressure * 100:g}%, promotionRate {targets.promotion_rate * 100:g}%"
    return f"coldAge {targets.cold_age:g}s, {slos}"


def _moment(trace: TraceFile, now: float) -> datetime:
    try:
        return datetime.fromtimestamp(trace.header.wall_time + now - trace.header.time, UTC)
    except (OverflowError, OSError, ValueError) as error:
        raise TraceError(f"{trace.path} has a time that is no date ({error}); copy the file again") from error
