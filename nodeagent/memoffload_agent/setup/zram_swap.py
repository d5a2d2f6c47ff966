"""Makes, switches on and removes a zram device."""

import logging
import subprocess
from contextlib import suppress
from pathlib import Path

from memoffload_agent.kernel import files, host, parsers, swap_area
from memoffload_agent.setup import kernel_settings, swap_file
from memoffload_agent.setup.errors import SetupError

log = logging.getLogger(__name__)
_PATHS = host.Paths()
_CONTROL = _PATHS.sys / "class/zram-control"
_PRIORITY = 100  # Above that of any swap that was switched on without one.
_MODPROBE_SECONDS = 120


def is_available() -> bool:
    """Loads the driver if need be, with the program that the kernel itself would run."""
    if not _CONTROL.exists():
        modprobe = (files.read_if_present(_PATHS.proc / "sys/kernel/modprobe") or "").strip() or "/sbin/modprobe"
        with suppress(OSError, subprocess.TimeoutExpired):
            subprocess.run([modprobe, "zram", "num_devices=0"], capture_output=True, timeout=_MODPROBE_SECONDS)
    return _CONTROL.exists()


def add_device() -> int:
    return int(files.read(_CONTROL / "hot_add"))


def in_use(number: int) -> parsers.SwapDevice | None:
    return next((swap for swap in swap_area.active(_PATHS.proc) if swap.path == f"/dev/zram{number}"), None)


def compressor(number: int) -> str:
    return files.read(_directory(number) / "comp_algorithm").partition("[")[2].partition("]")[0]


def switch_on(number: int, size: int, wanted_compressor: str) -> None:
    """It has no mem_limit, because at that limit the kernel would fail each write while swap still showed as free."""
    directory, device = _directory(number), Path(f"/dev/zram{number}")
    for name in kernel_settings.compressors(wanted_compressor):
        with suppress(OSError):
            files.write_once(directory / "comp_algorithm", name)
        if compressor(number) == name:
            break
    else:
        raise kernel_settings.no_compressor("zram", wanted_compressor)
    try:
        files.write_once(directory / "disksize", str(size))
        swap_area.write_header(device, size)
        swap_area.swapon(device, _PRIORITY)
    except OSError as error:
        raise SetupError(f"cannot make swap of {device}: {error.strerror}; see the kernel's log") from error


def remove(number: int) -> None:
    if swap := in_use(number):
        swap_file.switch_off(swap)
    if _directory(number).exists():
        files.write_once(_CONTROL / "hot_remove", str(number))


def _directory(number: int) -> Path:
    return _PATHS.sys / f"block/zram{number}"
