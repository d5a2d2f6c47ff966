"""Makes, switches on and removes a swap file."""

import ctypes
import os
import shutil
import struct
from pathlib import Path

from memoffload.api import scalars
from memoffload_agent.kernel import dm_crypt, files, parsers, usage
from memoffload_agent.setup.errors import SetupError

# kubelet evicts pods when under 15% of the image file system is free.
_DISK_LEFT_FREE = 0.2
_RAM_LEFT_FREE = 0.1
_EXT4_AND_XFS = (0xEF53, 0x58465342)
_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")
_libc = ctypes.CDLL(None, use_errno=True)


def in_use(file: Path) -> parsers.SwapDevice | None:
    paths = {str(file), str(dm_crypt.device())}
    return next((swap for swap in parsers.swaps(files.read(_PROC / "swaps")) if swap.path in paths), None)


def require_suitable_disk(file: Path, size: int) -> None:
    directory, statfs = next(parent for parent in file.parents if parent.exists()), (ctypes.c_long * 32)()
    # Under dm-crypt the kernel would take any file, although other file systems allocate memory to write one.
    if _libc.statfs(bytes(directory), statfs) or statfs[0] not in _EXT4_AND_XFS:
        raise SetupError(f"the file system of {directory} cannot hold swap; name a file on ext4 or xfs")
    disk = shutil.disk_usage(directory)
    room = disk.free + (file.stat().st_blocks * 512 if file.exists() else 0) - int(disk.total * _DISK_LEFT_FREE)
    if size > room:
        raise SetupError(
            f"the disk of {file} is too small: {scalars.format_size(size)} of swap would leave under "
            f"{_DISK_LEFT_FREE:.0%} of it free, and kubelet would soon evict pods; "
            f"{scalars.format_size(max(0, room))} fits, so ask for no more or name a file on another disk"
        )


def create(file: Path, size: int, *, encrypt: bool) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        with open(file, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as stream:
            os.posix_fallocate(stream.fileno(), 0, size)
        area = dm_crypt.create(file) if encrypt else file
        _write_header(area, size)
        _call("swapon", area)
    except OSError as error:
        also = ", and check that the kernel has loop and dm-crypt" if encrypt else ""
        raise SetupError(f"cannot make swap of {file}: {error.strerror}; see the kernel's log{also}") from error


def remove(file: Path) -> None:
    if swap := in_use(file):
        _require_ram_for(swap.used)
        if swap.used:
            _require_room_in_cgroups()
        _call("swapoff", Path(swap.path))
    if dm_crypt.device():
        dm_crypt.remove()
    file.unlink(missing_ok=True)


def _require_ram_for(size: int) -> None:
    total, available, pool = (
        parsers.meminfo(files.read(_PROC / "meminfo"), key) for key in ("MemTotal", "MemAvailable", "Zswap")
    )
    if size and size > available + pool - total * _RAM_LEFT_FREE:
        raise SetupError(
            f"the {scalars.format_size(size)} in swap would not fit back in RAM, and pods would be killed; "
            "drain the node, or restart the pods that have most offloaded"
        )


def _require_room_in_cgroups() -> None:
    """Each page is charged back to its owner, whose limit did not count it while it was out."""
    for knob in _CGROUPS.rglob("memory.swap.current"):
        swap, limit, stat = (
            files.read_if_present(knob.with_name(f"memory.{name}")) for name in ("swap.current", "max", "stat")
        )
        if swap and int(swap) and stat and (most := parsers.limit(limit or "max")) is not None:
            used = usage.parse(stat, int(swap))
            if used.anon + used.offloaded > most:
                raise SetupError(f"{knob.parent} would pass its memory limit and be killed; restart it first")


def _write_header(area: Path, size: int) -> None:
    """Version 1, the last page, no bad pages, and the signature at the end of the first page."""
    header = (bytes(1024) + struct.pack("=III", 1, size // files.PAGE - 1, 0)).ljust(files.PAGE - 10, b"\0")
    with area.open("r+b") as stream:
        stream.write(header + b"SWAPSPACE2")
        stream.flush()
        os.fsync(stream.fileno())


def _call(name: str, area: Path) -> None:
    if getattr(_libc, name)(bytes(area), 0):
        code = ctypes.get_errno()
        raise OSError(code, os.strerror(code), str(area))
