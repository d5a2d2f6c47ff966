"""What the commands share: options, the checks of what is typed into them, and how errors are shown."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

CGROUP_ROOT = Path("/sys/fs/cgroup")
LRU_GEN = Path("/sys/kernel/debug/lru_gen")
DAMON = Path("/sys/kernel/mm/damon")
_MOST_SWAP_TO_RAM = 10


class Output(StrEnum):
    TEXT = "text"
    JSON = "json"
    YAML = "yaml"


def _checked(text: str | None, check: Callable[[str], object]) -> str | None:
    try:
        if text is not None:
            check(text)
    except ValueError as error:
        raise typer.BadParameter(f"{text!r} {error}") from error
    return text


def _size(text: str | None) -> str | None:
    from memoffload.api import scalars

    return _checked(text, scalars.byte_count)


def share(text: str | None) -> str | None:
    from memoffload.api import scalars

    return _checked(text, scalars.check_share)


def size_or_share(text: str) -> str | None:
    from memoffload.api import scalars

    return text if scalars.is_percentage(text) and scalars.fraction(text) < _MOST_SWAP_TO_RAM else _size(text)


def _limit(metavar: str, default: str, help_: str) -> object:
    check = _size if metavar == "SIZE" else share
    return typer.Option(metavar=metavar, callback=check, show_default=default, help=help_, rich_help_panel="Limits")


OutputFormat = Annotated[Output, typer.Option("--output", "-o", help="The format.")]
CgroupRoot = Annotated[Path, typer.Option(metavar="DIR", help="The cgroup v2 mount, or a cgroup below it.")]
LruGen = Annotated[Path, typer.Option(metavar="FILE", readable=False, help="The multi-gen LRU's file in debugfs.")]
Damon = Annotated[Path, typer.Option(metavar="DIR", readable=False, help="DAMON's directory in sysfs.")]
StateDir = Annotated[Path, typer.Option(metavar="DIR", help="Holds the original settings, and what was learnt.")]
Listen = Annotated[str, typer.Option(metavar="[HOST]:PORT", help="Where to serve HTTP.")]
ContainerMetrics = Annotated[bool, typer.Option(help="Without them, /metrics has only the node's series.")]
DiskWriteRate = Annotated[str | None, _limit("SIZE", "1M", "Bytes a second that may be written to swap, on average.")]
DiskWriteBurst = Annotated[str | None, _limit("SIZE", "1Gi", "How much of that may be saved up and written at once.")]
MigrationRate = Annotated[str | None, _limit("SIZE", "64Mi", "Bytes a second that may move to and from far memory.")]
MinAvailable = Annotated[str | None, _limit("PERCENT", "10%", "With less RAM available, best-effort cgroups give.")]
MaxPool = Annotated[str | None, _limit("PERCENT", "20%", "The share of RAM that compressed memory may take.")]


def given(**limits: str | None) -> dict[str, str]:
    return {name: value for name, value in limits.items() if value is not None}


def priorities(pairs: Sequence[str]) -> dict[str, int]:
    for pair in pairs:
        if not re.fullmatch(r".+=-?[0-9]{1,10}", pair):
            raise typer.BadParameter(
                f"{pair!r} must be CGROUP=NUMBER, such as jobs/report=-10", param_hint="--priority"
            )
    return {cgroup: int(number) for cgroup, _, number in (pair.rpartition("=") for pair in pairs)}


@contextmanager
def reporting(*expected: type[Exception]) -> Iterator[None]:
    """These errors carry their own cause and fix, and need no traceback."""
    try:
        yield
    except expected as error:
        for line in str(error).splitlines():
            typer.echo(f"error: {line}", err=True)
        raise typer.Exit(1) from error
