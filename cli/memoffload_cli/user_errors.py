"""Shows an expected error as a message and exit code 1, with no traceback."""

from collections.abc import Iterator
from contextlib import contextmanager

import typer


@contextmanager
def reporting(*expected: type[Exception]) -> Iterator[None]:
    """These errors carry their own cause and fix, and need no traceback."""
    try:
        yield
    except expected as error:
        for line in str(error).splitlines():
            typer.echo(f"error: {line}", err=True)
        raise typer.Exit(1) from error
