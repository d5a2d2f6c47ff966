"""`memoffload validate`: checks policy files with no cluster."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from memoffload.api import policy_file


def command(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="YAML or JSON. - is standard input.")],
) -> None:
    """Check policy files by the API server's rules, with no cluster."""
    from memoffload.api import policy_file
    from memoffload_cli import policy_input

    valid = True
    for file in files:
        try:
            for document in policy_input.read(file):
                _check_query(file, document)
                print(f"{file}: {document.kind} {document.name} is valid")
        except policy_file.PolicyFileError as error:
            print(error, file=sys.stderr)
            valid = False
    raise typer.Exit(0 if valid else 1)


def _check_query(file: str, document: "policy_file.Document") -> None:
    """The API server accepts any text as `slo.query`, so this applies the autotuner's rules to it."""
    if not (query := document.spec.slo.query):
        return
    from memoffload.api import policy_file
    from memoffload_autotuner import confinement

    try:
        confinement.highest_value(query.expression, {})
    except confinement.QueryError as error:
        raise policy_file.PolicyFileError(f"{file}: {document.name}: spec.slo.query.expression: {error}") from error
