"""Formats swap areas and switches them on and off, as mkswap, swapon and swapoff do.

Set-up runs in the node's root directory. The image's programs are out of reach there, and not every node has its own.
"""

import ctypes
import os
import struct
from pathlib import Path

from memoffload_agent.kernel import files, parsers, usage

_EXT4_AND_XFS = (0xEF53, 0x58465342)  # Their magic numbers in statfs(2).
_BOOT_BLOCK = 1024
_SIGNATURE = b"SWAPSPACE2"
_HAS_PRIORITY = 0x8000  # SWAP_FLAG_PREFER.
_libc = ctypes.CDLL(None, use_errno=True)


def active(proc: Path) -> list[parsers.SwapDevice]:
    return parsers.swaps(files.read(proc / "swaps"))


def is_on_ext4_or_xfs(directory: Path) -> bool:
    statfs = (ctypes.c_long * 32)()
    return not _libc.statfs(bytes(directory), statfs) and statfs[0] in _EXT4_AND_XFS


def write_header(area: Path, size: int) -> None:
    """The first page has the version (1), the number of the last page, no bad pages, and the signature at its end."""
    header = bytes(_BOOT_BLOCK) + struct.pack("=III", 1, size // files.PAGE - 1, 0)
    with area.open("r+b") as stream:
        stream.write(header.ljust(files.PAGE - len(_SIGNATURE), b"\0") + _SIGNATURE)
        stream.flush()
        os.fsync(stream.fileno())


def swapon(area: Path, priority: int | None = None) -> None:
    _call("swapon", area, 0 if priority is None else _HAS_PRIORITY | priority)


def swapoff(area: Path) -> None:
    _call("swapoff", area)


def cgroup_killed_by_swapoff(cgroup_root: Path) -> Path | None:
    """The first cgroup that would pass its memory limit once its swapped pages were charged to it again."""
    for knob in cgroup_root.rglob("memory.swap.current"):
        swap, memory_max, stat = (
            files.read_if_present(knob.with_name(f"memory.{name}")) for name in ("swap.current", "max", "stat")
        )
        if swap and int(swap) and stat and (limit := parsers.limit(memory_max or "max")) is not None:
            used = usage.parse(stat, int(swap))
            if used.anon + used.offloaded > limit:
                return knob.parent
    return None


def _call(name: str, area: Path, flags: int = 0) -> None:
    if getattr(_libc, name)(bytes(area), flags):
        code = ctypes.get_errno()
        raise OSError(code, os.strerror(code), str(area))
