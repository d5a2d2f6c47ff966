"""The zram devices that serve as swap. Their RAM is charged to no cgroup."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from memoffload_agent.kernel import files
from memoffload_agent.kernel.parsers import SwapDevice

_BELOW_LIMIT = 0.9  # At its mem_limit a device fails each write, while its swap still shows as free.


class Totals(NamedTuple):
    """Bytes, over all devices."""

    stored: int = 0  # Before compression.
    compressed: int = 0  # A page that does not compress counts at its full size.
    ram: int = 0  # With the allocator's overhead.
    room: int | None = None  # The RAM that the tightest mem_limit leaves. None if no device has one.


def totals(sys: Path, swaps: Sequence[SwapDevice]) -> Totals:
    texts = (files.read_if_present(directory(sys, swap) / "mm_stat") for swap in swaps if swap.is_zram)
    rows = [[int(field) for field in text.split()[:4]] for text in texts if text]
    rooms = [max(0, int(row[3] * _BELOW_LIMIT) - row[2]) for row in rows if row[3:] > [0]]
    stored, compressed, ram = (sum(row[column] for row in rows) for column in range(3))
    return Totals(stored, compressed, ram, min(rooms, default=None))


def backing_device(sys: Path, swap: SwapDevice) -> SwapDevice | None:
    """The block device that it can write pages on to. A kernel without that feature has no such file."""
    path = (files.read_if_present(directory(sys, swap) / "backing_dev") or "none").strip()
    return None if path == "none" else SwapDevice(path, 0, 0)


def stays_in_ram(sys: Path, swap: SwapDevice) -> bool:
    return swap.is_zram and directory(sys, swap).is_dir() and backing_device(sys, swap) is None


def directory(sys: Path, swap: SwapDevice) -> Path:
    return sys / "block" / Path(swap.path).name
