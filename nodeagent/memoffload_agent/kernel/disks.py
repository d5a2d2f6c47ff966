"""The block devices behind the swap, as sysfs shows them."""

import os
from pathlib import Path

from memoffload.arbiter.budgets import DiskTotals
from memoffload_agent.kernel import files, parsers


def block_device(sys: Path, swap: parsers.SwapDevice) -> Path | None:
    """None for a swap file that cannot be seen from here, as in a pod."""
    if not swap.is_file:
        return _existing(sys / "class/block" / Path(swap.path).name)
    return _device_of_file(sys, swap.path)


def underneath(sys: Path, device: Path | None) -> list[Path]:
    """The physical disks below a device, or all of the node's disks if the device is unknown."""
    if device is None:
        return [each.parent for each in sys.glob("block/*/device")]
    if (device / "partition").exists():
        return [device.parent]
    return [disk for lower in _lower(sys, device) for disk in underneath(sys, lower)] or [device]


def is_encrypted(sys: Path, device: Path | None) -> bool:
    if device is None:
        return False
    if (files.read_if_present(device / "dm/uuid") or "").startswith("CRYPT-"):
        return True
    lower = _lower(sys, device)
    return bool(lower) and all(is_encrypted(sys, each) for each in lower)


def totals(disk: Path, now: float) -> DiskTotals | None:
    """Its stat has reads, merges, sectors and milliseconds, the same for writes, requests in flight and time busy."""
    try:
        reads, _, _, reading, writes, _, _, writing, in_flight, busy, *_ = map(int, files.read(disk / "stat").split())
    except (OSError, ValueError):
        return None
    return DiskTotals(now, reads + writes, (reading + writing) / 1e3, busy / 1e3, in_flight)


def _lower(sys: Path, device: Path) -> list[Path | None]:
    if backing := files.read_if_present(device / "loop/backing_file"):
        return [_device_of_file(sys, backing.strip())]
    return [each.resolve() for each in device.glob("slaves/*")]


def _device_of_file(sys: Path, file: str) -> Path | None:
    try:
        number = Path(file).stat().st_dev
    except OSError:
        return None
    return _existing(sys / f"dev/block/{os.major(number)}:{os.minor(number)}")


def _existing(link: Path) -> Path | None:
    return link.resolve() if link.exists() else None
