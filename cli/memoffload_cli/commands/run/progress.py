"""The output of `run`: a live table on a terminal, and otherwise a line for each cgroup every 30 seconds."""

import logging
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from memoffload.api import scalars
from memoffload.states import State
from memoffload_agent import report

_HEADINGS = ("cgroup", "state", "resident", "cold", "offloaded", "saved", "saveable", "pressure", "promotions")
_LINE_PERIOD, _LINE_PERIOD_IN_RECALL = 30.0, 5.0
Show = Callable[[report.NodeReport], None]


def _row(container: report.ContainerReport) -> list[str]:
    cells = [str(container.assignment.names), container.state]
    if reading := container.reading:
        used = reading.usage
        sizes = (used.anon + used.file, reading.cold, used.offloaded, reading.saved, reading.saveable)
        shares = (reading.rates and reading.rates.memory_pressure, reading.refault_rate)
        cells += ["-" if size is None else scalars.format_size(size) for size in sizes]
        cells += ["-" if share is None else f"{share:.2%}" for share in shares]
    return cells


def _rows(node: report.NodeReport) -> Iterator[list[str]]:
    yield from map(_row, node.containers.values())
    for each in node.released:
        state = State.RECALLING if each.recall and each.recall.under_way else "Released"
        yield [each.path, state, "-", "-", scalars.format_size(each.offloaded)]


@contextmanager
def display() -> Iterator[Show]:
    if not sys.stdout.isatty():
        yield _lines()
        return
    from rich.live import Live
    from rich.logging import RichHandler
    from rich.table import Table
    from rich.text import Text

    with Live(auto_refresh=False) as live:
        logging.basicConfig(
            level=logging.INFO,
            format="%(message)s",
            handlers=[RichHandler(console=live.console, show_path=False)],
            force=True,
        )

        def show(node: report.NodeReport) -> None:
            table = Table(*_HEADINGS, box=None)
            for row in _rows(node):
                table.add_row(*map(Text, row))
            live.update(table, refresh=True)

        yield show


def _lines() -> Show:
    shown = -math.inf

    def show(node: report.NodeReport) -> None:
        nonlocal shown
        if node.time - shown >= (_LINE_PERIOD_IN_RECALL if node.released else _LINE_PERIOD):
            shown = node.time
            for row in _rows(node):
                print(*map("=".join, zip(_HEADINGS, row, strict=False)), flush=True)

    return show
