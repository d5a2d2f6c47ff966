"""The live table. Every figure in it is read from the kernel's files, not from memoffload."""

import time
from collections import deque
from collections.abc import Callable, Mapping

from rich.console import Console
from rich.live import Live
from rich.table import Table

from e2e.lab.errors import LabError
from e2e.support.evidence import MIB, Evidence

Readings = Mapping[str, Evidence]
_ENOUGH = 0.85
_LEAST = 0.5
_PATIENCE = 150.0
_PLAIN_PERIOD = 10.0
_HEADINGS = ("resident", "offloaded", "zswap", "disk", "saved", "pressure", "promotions")


def until_offloaded(console: Console, look: Callable[[], Readings], cold_bytes: Mapping[str, int]) -> None:
    """Ends when most of each workload's cold memory has left RAM."""
    history = deque([look()])
    started = printed = time.monotonic()
    with Live(console=console, auto_refresh=False) as live:
        while True:
            time.sleep(2)
            history.append(latest := look())
            now = time.monotonic()
            while now - next(iter(history[1].values())).time > 60:
                history.popleft()
            table = _table(history[0], latest, now - started)
            live.update(table, refresh=True)
            share = min(latest[name].offloaded / cold for name, cold in cold_bytes.items())
            if share >= _ENOUGH or now - started > _PATIENCE:
                break
            if not console.is_terminal and now - printed >= _PLAIN_PERIOD:
                console.print(table)
                printed = now
    if share < _LEAST:
        raise LabError(f"a workload gave up only {share:.0%} of its cold memory", "is the machine very busy?")


def _table(before: Readings, latest: Readings, elapsed: float) -> Table:
    table = Table(f"{elapsed:.0f}s", box=None, pad_edge=False)
    for heading in _HEADINGS:
        table.add_column(heading, justify="right")
    for name, now in latest.items():
        span = now.time - before[name].time
        pressure = (now.stall_seconds - before[name].stall_seconds) / span
        promotions = (now.promoted - before[name].promoted) / max(now.resident, 1) / max(1, span / 60)
        sizes = (now.resident, now.offloaded, now.in_zswap, min(now.on_disk, now.written), now.saved)
        table.add_row(name, *(f"{size / MIB:.0f}Mi" for size in sizes), f"{pressure:.3%}", f"{promotions:.2%}/min")
    return table
