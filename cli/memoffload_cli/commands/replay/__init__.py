"""`memoffload replay`."""

from pathlib import Path
from typing import Annotated

import typer

from memoffload_cli import user_errors


def command(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Written by `run` or `agent` with --record.")],
    every_tick: Annotated[
        bool, typer.Option("--all", help="Show every tick, also those in which nothing was done or changed.")
    ] = False,
) -> None:
    """Run a trace through the controller again, and show its timeline. Exits with 1 if a decision differs."""
    from memoffload.recording import reader
    from memoffload_cli.commands.replay import timeline

    with user_errors.reporting(reader.TraceError):
        same = [timeline.show(reader.read(file), every_tick=every_tick) for file in files]
    raise typer.Exit(0 if all(same) else 1)
