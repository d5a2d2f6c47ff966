"""The node's free memory, its swap traffic, and a PSI trigger for memory stalls."""

import os
from pathlib import Path
from typing import NamedTuple

from memoffload.arbiter import pressure
from memoffload_agent.kernel import files, parsers
from memoffload_agent.kernel.cgroup import Cgroup

# It fires at 0.1 s of stall in 2 s, which is the shortest window that a process with no capabilities may ask for.
_TRIGGER = b"some 100000 2000000\0"


class Activity(NamedTuple):
    """Running totals for the whole node, whether the agent or the kernel caused them."""

    swapped_out: int  # Bytes written to swap devices.
    reclaiming: pressure.Reclaiming


class NodeMemory(NamedTuple):
    total: int
    available: int
    zswap_pool: int


def node_memory(proc: Path) -> NodeMemory:
    text = files.read(proc / "meminfo")
    return NodeMemory(*(parsers.meminfo(text, key) for key in ("MemTotal", "MemAvailable", "Zswap")))


def activity(proc: Path) -> Activity:
    vmstat = parsers.keyed(files.read(proc / "vmstat"))
    refaults = vmstat.get("workingset_refault_file", 0) + vmstat.get("workingset_refault_anon", 0)
    return Activity(
        vmstat.get("pswpout", 0) * files.PAGE, pressure.Reclaiming(vmstat.get("pgscan_kswapd", 0), refaults)
    )


def swapped_in(proc: Path) -> int:
    """A running total of the bytes that the node has read back from swap devices and from zswap."""
    vmstat = parsers.keyed(files.read(proc / "vmstat"))
    return sum(vmstat.get(key, 0) for key in ("pswpin", "zswpin", "swpin_zero")) * files.PAGE


def host_headroom(proc: Path, zram_pool: int) -> pressure.Headroom:
    """kubelet takes the RAM of compressed pages for free, but no pod can have it, so here it counts as used."""
    meminfo = files.read(proc / "meminfo")
    total, available, inactive = (
        parsers.meminfo(meminfo, key) for key in ("MemTotal", "MemAvailable", "Inactive(file)")
    )
    used = sum(parsers.meminfo(meminfo, key) for key in ("AnonPages", "Cached", "Buffers", "Zswap")) + zram_pool
    return pressure.Headroom(available, total - used + inactive)


def uncharged_pool(cgroup: Cgroup, pool: int, swap_used: int) -> int:
    """The cgroup's part of the node's `pool` that memory.current leaves out: zram, and the slack in zswap's pages."""
    if not (pool and swap_used):
        return 0
    charged = int(cgroup.knob("memory.zswap.current") or 0)
    return max(0, pool * min(cgroup.swap_used(), swap_used) // swap_used - charged)


def cgroup_headroom(cgroup: Cgroup, enough: int, uncharged: int) -> pressure.Headroom | None:
    """None if the cgroup has no limit. memory.stat is costly, so it is read only if less than `enough` is free."""
    if (limit := parsers.limit(cgroup.knob("memory.max") or "max")) is None:
        return None
    free = limit - cgroup.read("memory.current", int) - uncharged
    stat = cgroup.read("memory.stat", parsers.keyed) if free < enough else {}
    inactive = stat.get("inactive_file", 0)
    return pressure.Headroom(free + inactive + stat.get("active_file", 0), free + inactive)


def open_trigger(cgroup_mount: Path) -> int | None:
    """A descriptor that polls POLLPRI while tasks stall on memory, or None if the kernel refuses one."""
    try:
        descriptor = os.open(cgroup_mount / "memory.pressure", os.O_RDWR | os.O_NONBLOCK)
    except OSError:
        return None
    try:
        if not os.fstat(descriptor).st_size:  # A file with a size is a plain one, which the write would damage.
            os.write(descriptor, _TRIGGER)
            return descriptor
    except OSError:
        pass
    os.close(descriptor)
    return None
