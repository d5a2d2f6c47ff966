"""Reads a cgroup's memory, pressure and refaults."""

from dataclasses import dataclass

from memoffload.control.observations import Sample
from memoffload_agent.kernel import files, parsers
from memoffload_agent.kernel.cgroup import Cgroup


@dataclass(frozen=True, slots=True)
class Usage:
    """Bytes. Statistics are flushed lazily and can briefly disagree, so differences stop at zero."""

    anon: int
    file: int
    huge: int
    swap: int
    swap_cached: int
    zswapped: int
    zswap_pool: int
    refault_anon: int
    refault_file: int
    scanned: int = 0
    isolated: int = 0  # The part of scanned that the kernel tried to reclaim.
    reclaimed: int = 0
    refault_zswap: int = 0
    unreclaimable: int = 0  # Kernel memory, the compressed pages among it, and locked pages.
    active_file: int = 0
    shared: int = 0  # The part of `anon` that is shared memory, tmpfs included.
    major_faults: int = 0  # A count.

    @property
    def offloaded(self) -> int:
        """A page keeps its swap slot after it is read back, so slots alone overstate."""
        return max(0, self.swap - self.swap_cached)

    @property
    def in_zswap(self) -> int:
        return min(self.zswapped, self.offloaded)

    @property
    def on_device(self) -> int:
        """Includes all-zero pages, which the kernel only makes a note of."""
        return self.offloaded - self.in_zswap


def parse(memory_stat: str, swap: int) -> Usage:
    stat = parsers.keyed(memory_stat)
    try:
        return Usage(
            anon=stat["active_anon"] + stat["inactive_anon"],
            file=stat["active_file"] + stat["inactive_file"],
            huge=stat.get("anon_thp", 0) + stat.get("shmem_thp", 0),
            swap=swap,
            swap_cached=stat["swapcached"] if swap else 0,
            # A kernel built without zswap has no such keys, and nothing in zswap.
            zswapped=stat.get("zswapped", 0),
            zswap_pool=stat.get("zswap", 0),
            # A page that zswap writes back to disk is counted as a refault, so those are subtracted. The MGLRU of
            # Linux 6.1 counts only the refaults of recently evicted pages, so zswap's own count is a lower bound.
            refault_anon=max(stat["workingset_refault_anon"] - stat.get("zswpwb", 0), stat.get("zswpin", 0))
            * files.PAGE,
            refault_file=stat["workingset_refault_file"] * files.PAGE,
            scanned=(stat.get("pgscan", 0) + stat.get("pgrefill", 0)) * files.PAGE,
            isolated=stat.get("pgscan", 0) * files.PAGE,
            reclaimed=stat.get("pgsteal", 0) * files.PAGE,
            refault_zswap=stat.get("zswpin", 0) * files.PAGE,
            unreclaimable=stat.get("kernel", 0) + stat.get("sock", 0) + stat.get("unevictable", 0),
            active_file=stat["active_file"],
            shared=stat.get("shmem", 0),
            major_faults=stat.get("pgmajfault", 0),
        )
    except KeyError as missing:
        raise ValueError(f"it has no {missing.args[0]}") from None


def read(cgroup: Cgroup) -> Usage:
    swap = cgroup.swap_used()
    return cgroup.read("memory.stat", lambda text: parse(text, swap))


def read_fresh(cgroup: Cgroup) -> Usage:
    """memory.stat may lag by a batch for each CPU. Before Linux 6.16, a read of cpu.stat brings it up to date."""
    cgroup.knob("cpu.stat")
    return read(cgroup)


def swap_failures(cgroup: Cgroup) -> int:
    """How many pages reclaim has left in RAM for want of swap."""
    return parsers.keyed(cgroup.knob("memory.swap.events") or "").get("fail", 0)


def current(cgroup: Cgroup) -> int:
    return cgroup.read("memory.current", int)


def oom_kills(cgroup: Cgroup) -> int:
    return parsers.keyed(cgroup.knob("memory.events") or "").get("oom_kill", 0)


def sample(cgroup: Cgroup, usage: Usage, limit: int | None, now: float) -> Sample:
    return Sample(
        time=now,
        anon=usage.anon,
        file=usage.file,
        offloaded=usage.offloaded,
        limit=limit,
        memory_stall=cgroup.read("memory.pressure", parsers.stall_seconds),
        io_stall=cgroup.read("io.pressure", parsers.stall_seconds),
        refault_anon=usage.refault_anon,
        refault_file=usage.refault_file,
        huge=usage.huge,
        refault_zswap=usage.refault_zswap,
    )
