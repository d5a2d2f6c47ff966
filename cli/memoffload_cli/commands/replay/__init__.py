"""`memoffload replay`."""

from contextlib import suppress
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

    same = 0
    for file in files:
        # A file that cannot be read is reported, and the others are still shown.
        with suppress(typer.Exit), user_errors.reporting(reader.TraceError):
            same += timeline.show(reader.read(file), every_tick=every_tick)
    raise typer.Exit(0 if same == len(files) else 1)
