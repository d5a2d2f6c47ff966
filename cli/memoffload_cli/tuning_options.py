"""The options that `tune` and `autotuner` share."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from memoffload.api import policy
    from memoffload_autotuner import prometheus, study

_MOST_STEPS = 20_000


def seconds(text: str) -> float:
    import promql_parser

    from memoffload_autotuner import promql

    with suppress(ValueError), promql.parsing():
        if text[:1].isdigit() and (count := promql_parser.parse_duration(text).total_seconds()) >= 1:
            return count
    raise typer.BadParameter(f"{text!r} must be a duration of 1s or more, such as 90s, 1h30m or 7d")


def _checked_duration(text: str) -> str:
    seconds(text)
    return text


def label_name(text: str) -> str:
    from memoffload_autotuner import promql

    if not promql.LABEL_NAME.fullmatch(text) or text.startswith("__"):
        raise typer.BadParameter(f"{text!r} is not a label's name; use letters, digits and underscores")
    return text


def duration(help_: str, panel: str = "History") -> Any:
    return typer.Option(metavar="DURATION", callback=_checked_duration, help=help_, rich_help_panel=panel)


def bound(default: str) -> Any:
    return typer.Option(metavar="MIN..MAX", show_default=default, help="The values to try.", rich_help_panel="Bounds")


def _access(metavar: str, help_: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help_, rich_help_panel="Prometheus")


Url = Annotated[str, _access("URL", "With its path prefix, if it has one.", "--prometheus")]
Timeout = Annotated[str, duration("For one query.", "Prometheus")]
CaFile = Annotated[Path | None, _access("FILE", "The CA that signed its certificate, in PEM.")]
TokenFile = Annotated[Path | None, _access("FILE", "Holds a bearer token.")]
Username = Annotated[str | None, _access("NAME", "For basic authentication.")]
PasswordFile = Annotated[Path | None, _access("FILE", "Holds that user's password.")]
Tenant = Annotated[str | None, _access("ID", "Sent as X-Scope-OrgID, for Mimir, Cortex and the like.")]
ClusterLabels = Annotated[list[str] | None, _access("NAME=VALUE", "Read only series with this.", "--cluster-label")]
History = Annotated[str, duration("How far back to read.")]
MinHistory = Annotated[str, duration("With less known than this, nothing is recommended.")]
Resolution = Annotated[str, duration("The length of a step, which must span at least two scrapes.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Replay on this Dask scheduler's workers.")]


def connection(
    url: str,
    timeout: str,
    ca_file: Path | None,
    token_file: Path | None,
    username: str | None,
    password_file: Path | None,
    tenant: str | None,
    cluster_labels: Sequence[str] | None,
) -> "prometheus.Connection":
    from memoffload_autotuner import prometheus

    if bool(username) != bool(password_file):
        raise typer.BadParameter("give both or neither", param_hint="--username and --password-file")
    if username and token_file:
        raise typer.BadParameter("give one way to log in", param_hint="--username and --bearer-token-file")
    if tenant and not re.fullmatch(r"[!-~]+", tenant):
        raise typer.BadParameter("must be ASCII with no spaces", param_hint="--tenant")
    pairs = [each.partition("=") for each in cluster_labels or ()]
    if not all(value for _, _, value in pairs):
        raise typer.BadParameter("must be NAME=VALUE, such as cluster=prod", param_hint="--cluster-label")
    labels = {label_name(name): value for name, _, value in pairs}
    return prometheus.Connection(url, seconds(timeout), ca_file, token_file, username, password_file, tenant, labels)


def reach(history: str, min_history: str, resolution: str) -> "study.Reach":
    from memoffload_autotuner import study

    found = study.Reach(seconds(history), seconds(min_history), round(seconds(resolution)))
    if found.least_history > found.history:
        raise typer.BadParameter("must not be longer than --history", param_hint="--min-history")
    if not study.LEAST_STEPS <= found.history / found.resolution <= _MOST_STEPS:
        hint = f"must span {study.LEAST_STEPS} to {_MOST_STEPS} steps of --resolution"
        raise typer.BadParameter(hint, param_hint="--history")
    return found


def bounds(**ranges: str | None) -> "policy.Bounds":
    """Keyed as in a policy."""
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
