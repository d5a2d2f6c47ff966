"""The options that `tune` and `autotuner` share."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from memoffload_cli.options.times import duration, seconds

if TYPE_CHECKING:
    from memoffload.api import policy
    from memoffload_autotuner import study

_MAX_STEPS = 20_000
History = Annotated[str, duration("How far back to read.")]
MinHistory = Annotated[str, duration("With less known than this, nothing is recommended.")]
Resolution = Annotated[str, duration("The length of a step, which must span at least two scrapes.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Replay on this Dask scheduler's workers.")]


def bound(default: str) -> Any:
    return typer.Option(metavar="MIN..MAX", show_default=default, help="The values to try.", rich_help_panel="Bounds")


def history_window(history: str, min_history: str, resolution: str) -> "study.HistoryWindow":
    from memoffload_autotuner import study

    found = study.HistoryWindow(seconds(history), seconds(min_history), round(seconds(resolution)))
    if found.least_history > found.history:
        raise typer.BadParameter("must not be longer than --history", param_hint="--min-history")
    if not study.LEAST_STEPS <= found.history / found.resolution <= _MAX_STEPS:
        hint = f"must span {study.LEAST_STEPS} to {_MAX_STEPS} steps of --resolution"
        raise typer.BadParameter(hint, param_hint="--history")
    return found


def bounds(**ranges: str | None) -> "policy.Bounds":
    """Parses MIN..MAX ranges, whose keywords are the field names of a policy's `autotune.bounds`."""
    import pydantic

    from memoffload.api import policy, problems

    stated = {}
    for name, text in ranges.items():
        least, dots, most = (text or "..").partition("..")
        ends = {"min": least, "max": most if dots else least}
        stated[name] = {end: int(value) if value.isdecimal() else value for end, value in ends.items() if value}
    try:
        return policy.Bounds.model_validate(stated)
    except pydantic.ValidationError as error:
        raise typer.BadParameter("; ".join(problems.describe(error, policy.Bounds, ""))) from error
