"""Checks of the flags that take a size or a percentage."""

from collections.abc import Callable

import typer

_MAX_SWAP_TO_RAM = 10


def _checked(text: str | None, check: Callable[[str], object]) -> str | None:
    try:
        if text is not None:
            check(text)
    except ValueError as error:
        raise typer.BadParameter(f"{text!r} {error}") from error
    return text


def size(text: str | None) -> str | None:
    from memoffload.api import scalars

    return _checked(text, scalars.byte_count)


def share(text: str | None) -> str | None:
    from memoffload.api import scalars

    return _checked(text, scalars.check_share)


def size_or_share(text: str) -> str | None:
    from memoffload.api import scalars

    return text if scalars.is_percentage(text) and scalars.fraction(text) < _MAX_SWAP_TO_RAM else size(text)
