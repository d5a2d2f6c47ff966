"""The flags of every command that reads Prometheus."""

import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from memoffload_cli.options import times

if TYPE_CHECKING:
    from memoffload_autotuner import prometheus

Command = Callable[..., None]


def label_name(text: str) -> str:
    from memoffload_autotuner import promql

    if not promql.LABEL_NAME.fullmatch(text) or text.startswith("__"):
        raise typer.BadParameter(f"{text!r} is not a label's name; use letters, digits and underscores")
    return text


def _access(metavar: str, description: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=description, rich_help_panel="Prometheus")


def _connection(
    url: Annotated[str, _access("URL", "With its path prefix, if it has one.", "--prometheus")],
    timeout: Annotated[str, times.duration("For one query.", "Prometheus")] = "1m",
    ca_file: Annotated[Path | None, _access("FILE", "The CA that signed its certificate, in PEM.")] = None,
    bearer_token_file: Annotated[Path | None, _access("FILE", "Holds a bearer token.")] = None,
    username: Annotated[str | None, _access("NAME", "For basic authentication.")] = None,
    password_file: Annotated[Path | None, _access("FILE", "Holds that user's password.")] = None,
    tenant: Annotated[str | None, _access("ID", "Sent as X-Scope-OrgID, for Mimir, Cortex and the like.")] = None,
    cluster_labels: Annotated[
        list[str] | None, _access("NAME=VALUE", "Read only series with this.", "--cluster-label")
    ] = None,
    sigv4_region: Annotated[str | None, _access("REGION", "Sign queries for Amazon's managed Prometheus.")] = None,
) -> "prometheus.Connection":
    from memoffload_autotuner import prometheus

    if bool(username) != bool(password_file):
        raise typer.BadParameter("give both or neither", param_hint="--username and --password-file")
    if username and bearer_token_file:
        raise typer.BadParameter("give one way to log in", param_hint="--username and --bearer-token-file")
    if sigv4_region and (username or bearer_token_file):
        raise typer.BadParameter("give one way to log in", param_hint="--sigv4-region")
    if sigv4_region and not re.fullmatch(r"[a-z]+(-[a-z0-9]+)+", sigv4_region):
        raise typer.BadParameter("must be an AWS region, such as eu-west-1", param_hint="--sigv4-region")
    if tenant and not re.fullmatch(r"[!-~]+", tenant):
        raise typer.BadParameter("must be ASCII with no spaces", param_hint="--tenant")
    pairs = [each.partition("=") for each in cluster_labels or ()]
    if not all(value for _, _, value in pairs):
        raise typer.BadParameter("must be NAME=VALUE, such as cluster=prod", param_hint="--cluster-label")
    labels = {label_name(name): value for name, _, value in pairs}
    return prometheus.Connection(
        url, times.seconds(timeout), ca_file, bearer_token_file, username, password_file, tenant, labels, sigv4_region
    )


def connected(command: Command) -> Command:
    """Replaces the command's parameter `connection` with the flags of `_connection`, and passes it their result.

    If that parameter defaults to None, `--prometheus` is optional.
    """
    own, shared = (dict(inspect.signature(each).parameters) for each in (command, _connection))
    if own.pop("connection").default is None:
        shared["url"] = shared["url"].replace(default=None)

    @functools.wraps(command)
    def run(**given: Any) -> None:
        access = {name: given.pop(name) for name in shared}
        command(connection=None if access["url"] is None else _connection(**access), **given)

    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in (own | shared).values()]
    vars(run)["__signature__"] = inspect.Signature(parameters)
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    del run.__wrapped__
    return run
