"""`memoffload validate`."""

from typing import Annotated

import typer


def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="YAML or JSON. - is standard input.")],
) -> None:
    """Check policy files by the API server's rules, with no cluster."""
    from memoffload_cli import policy_input

    raise typer.Exit(0 if policy_input.validate(files) else 1)
