"""Makes, switches on and removes a swap file."""

import os
import shutil
from pathlib import Path

from memoffload.api import scalars
from memoffload_agent.kernel import dm_crypt, host, meminfo, parsers, swap_area, zram
from memoffload_agent.setup.errors import SetupError

# kubelet evicts pods when under 15% of the image file system is free.
_DISK_LEFT_FREE = 0.2
_RAM_LEFT_FREE = 0.1
_BLOCK = 512  # The unit of st_blocks.
_PATHS = host.Paths()


def in_use(file: Path) -> parsers.SwapDevice | None:
    paths = {str(file), str(dm_crypt.device())}
    return next((swap for swap in swap_area.active(_PATHS.proc) if swap.path in paths), None)


def require_suitable_disk(file: Path, size: int) -> None:
    directory = next(parent for parent in file.parents if parent.exists())
    # Under dm-crypt the kernel would accept any file system, but the others allocate memory while they write a page.
    if not swap_area.is_on_ext4_or_xfs(directory):
        raise SetupError(f"the file system of {directory} cannot hold swap; name a file on ext4 or xfs")
    disk = shutil.disk_usage(directory)
    room = disk.free + (file.stat().st_blocks * _BLOCK if file.exists() else 0) - int(disk.total * _DISK_LEFT_FREE)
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
        swap_area.write_header(area, size)
        swap_area.swapon(area)
    except OSError as error:
        also = ", and check that the kernel has loop and dm-crypt" if encrypt else ""
        raise SetupError(f"cannot make swap of {file}: {error.strerror}; see the kernel's log{also}") from error


def remove(file: Path) -> None:
    if swap := in_use(file):
        switch_off(swap)
    if dm_crypt.device():
        dm_crypt.remove()
    file.unlink(missing_ok=True)


def switch_off(swap: parsers.SwapDevice) -> None:
    """Refuses unless its pages fit back in RAM."""
    _require_ram_for(swap)
    if swap.used and (cgroup := swap_area.cgroup_killed_by_swapoff(_PATHS.cgroup_root)):
        raise SetupError(f"{cgroup} would pass its memory limit and be killed; restart it first")
    swap_area.swapoff(Path(swap.path))


def _require_ram_for(swap: parsers.SwapDevice) -> None:
    memory, size = meminfo.node_memory(_PATHS.proc), swap.used
    freed = memory.zswap_pool + zram.totals(_PATHS.sys, [swap]).ram
    if size and size > memory.available + freed - memory.total * _RAM_LEFT_FREE:
        raise SetupError(
            f"the {scalars.format_size(size)} in swap would not fit back in RAM, and pods would be killed; "
            "drain the node, or restart the pods that have most offloaded"
        )
