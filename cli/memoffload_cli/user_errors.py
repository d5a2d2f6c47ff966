"""Shows an error that the user can fix as a message and exit code 1, with no traceback."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import typer


@contextmanager
def reporting(*expected: type[Exception]) -> Iterator[None]:
    """Prints an error of the expected types and exits with 1. Its message must name the cause and the fix."""
    try:
        yield
    except expected as error:
        for line in str(error).splitlines():
            typer.echo(f"error: {line}", err=True)
        raise typer.Exit(1) from error


@contextmanager
def reporting_missing_libraries() -> Iterator[None]:
    """The agent's small image has every command, but only the libraries of those that run on a node."""
    try:
        yield
    except ModuleNotFoundError as error:
        name = error.name or ""
        if not name.isidentifier() or name.startswith("memoffload") or name in sys.stdlib_module_names:
            raise  # No other image would have that module either.
        typer.echo(
            f"error: this command needs the Python library {name}, which is missing here, as it is in the agent's "
            "small image; run it from the full memoffload image, or pip install memoffload with its dependencies",
            err=True,
        )
        sys.exit(1)
