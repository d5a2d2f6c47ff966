"""The flags that make `run` and `agent` record what each controller sees and decides."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from memoffload_cli import user_errors
from memoffload_cli.options import quantities

if TYPE_CHECKING:
    from memoffload.recording.trace import Recorder

LIMIT = "256Mi"
_LEAST_LIMIT = 1 << 20
_PANEL = "Recording"

Directory = Annotated[
    Path | None,
    typer.Option("--record", metavar="DIR", help="Write traces here, for `replay`.", rich_help_panel=_PANEL),
]
Limit = Annotated[
    str,
    typer.Option(
        "--record-limit",
        metavar="SIZE",
        callback=quantities.size,
        help="Beyond this, the oldest traces in that directory are deleted.",
        rich_help_panel=_PANEL,
    ),
]


def recorder(directory: Path | None, limit: str) -> "Recorder | None":
    if directory is None:
        return None
    from memoffload.api import scalars
    from memoffload.recording import writer
    from memoffload.recording.directory import RecordingError

    if (size := scalars.byte_count(limit)) < _LEAST_LIMIT:
        raise typer.BadParameter(
            f"{limit!r} is too small to hold a trace; give 1Mi or more", param_hint="--record-limit"
        )
    with user_errors.reporting(RecordingError):
        return writer.DirectoryRecorder(directory, size)
