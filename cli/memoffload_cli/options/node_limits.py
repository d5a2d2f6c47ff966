"""The flags that set a node's limits, as the chart's `limits` do."""

from typing import Annotated

import typer

from memoffload_cli.options import quantities


def _limit(metavar: str, default: str, description: str) -> object:
    check = quantities.size if metavar == "SIZE" else quantities.share
    return typer.Option(
        metavar=metavar, callback=check, show_default=default, help=description, rich_help_panel="Limits"
    )


DiskWriteRate = Annotated[str | None, _limit("SIZE", "1M", "Bytes a second that may be written to swap, on average.")]
DiskWriteBurst = Annotated[str | None, _limit("SIZE", "1Gi", "How much of that may be saved up and written at once.")]
MigrationRate = Annotated[str | None, _limit("SIZE", "64Mi", "Bytes a second that may move to and from far memory.")]
RecallRate = Annotated[str | None, _limit("SIZE", "32Mi", "Bytes a second that may be recalled into RAM.")]
MinAvailable = Annotated[str | None, _limit("PERCENT", "10%", "With less RAM available, best-effort cgroups give.")]
MaxPool = Annotated[str | None, _limit("PERCENT", "20%", "The share of RAM that compressed memory may take.")]
NoOverrideSwapLimit = Annotated[
    bool, typer.Option("--no-override-swap-limit", help="Never raise a cgroup's swap limit.", rich_help_panel="Limits")
]


def given(**limits: str | bool | None) -> dict[str, str | bool]:
    return {name: value for name, value in limits.items() if value is not None}
