"""A cgroup as the kernel's files show it. None of the product's code is used, so it cannot vouch for itself."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

MIB = 1 << 20
PAGE = 4096
KNOBS = ("memory.swap.max", "memory.zswap.max", "memory.zswap.writeback")
_READINGS = ("memory.stat", "memory.current", "memory.swap.current", "memory.pressure", "io.pressure", "io.stat")
FILES = (*_READINGS, "memory.low", *KNOBS)
KUBELETS = ("0", "max", "1")  # Those knobs under NoSwap.
_ALLOWANCE_SLACK = 6 * MIB  # The agent's margin of 4Mi, and the lag of memory.stat.
_ZRAM_DEVICE, _ZRAM_SIZES = "/sys/block/zram0/dev", "/sys/block/zram0/mm_stat"
ReadFiles = Callable[[Iterable[str]], Mapping[str, str]]


@dataclass(frozen=True)
class Evidence:
    files: Mapping[str, str] = field(repr=False)
    time: float = field(repr=False)
    zram_device: str = ""  # Its major and minor number, on a node that has one.
    zram_cost: float = 0.0  # The RAM that the device uses for each byte that it stores.

    def __repr__(self) -> str:
        sizes = {name: getattr(self, name) / MIB for name in ("resident", "in_zswap", "pool", "on_disk", "promoted")}
        return f"{', '.join(f'{name} {size:.1f}Mi' for name, size in sizes.items())}, {self.knobs}"

    def stat(self, key: str) -> int:
        return int(dict(map(str.split, self.files["memory.stat"].splitlines()))[key])

    @property
    def knobs(self) -> tuple[str, ...]:
        """memory.swap.max, memory.zswap.max and memory.zswap.writeback."""
        return tuple(self.files[name].strip() for name in KNOBS if name in self.files)

    def has_knobs(self, on_zswap: tuple[object, ...]) -> bool:
        """With zram, every tier has the same fences. Linux 6.1 lacks the last knob."""
        expected = (on_zswap[0], "0", "1") if self.zram_device and on_zswap != KUBELETS else on_zswap
        return self.knobs == expected[: max(2, len(self.knobs))]

    @property
    def swap_limit(self) -> float:
        text = self.files["memory.swap.max"].strip()
        return math.inf if text == "max" else int(text)

    @property
    def swap_used(self) -> int:
        return int(self.files["memory.swap.current"])

    @property
    def largest_allowance(self) -> int:
        """Between steps: all that has left, whether or not it is back, and its compressed copies or an eighth."""
        left = self.swap_used + self.promoted
        return left + max(self.pool, left // 8) + _ALLOWANCE_SLACK

    def has_allowance(self, own_swap: int = 0) -> bool:
        """Whether its swap limit is its own plus enough to keep out what is out, and no more."""
        return max(1, self.offloaded + self.pool - MIB) <= self.swap_limit - own_swap <= self.largest_allowance

    @property
    def low(self) -> int:
        return int(self.files["memory.low"])

    @property
    def charged(self) -> int:
        return int(self.files["memory.current"])

    @property
    def resident(self) -> int:
        return self.stat("anon") + self.stat("file")

    @property
    def offloaded(self) -> int:
        return max(0, self.swap_used - self.stat("swapcached"))

    @property
    def footprint(self) -> int:
        """Its anonymous and shared memory, in RAM or not."""
        return self.stat("anon") + self.stat("shmem") + self.offloaded

    @property
    def pool(self) -> int:
        return self.stat("zswap")

    @property
    def in_zswap(self) -> int:
        return self.stat("zswapped")

    @property
    def on_disk(self) -> int:
        """Counts all-zero pages too, although they are written nowhere. `written` is the exact check."""
        return max(0, self.offloaded - self.in_zswap)

    @property
    def written(self) -> int:
        """Bytes written to any disk on this cgroup's behalf, swap included. zram is no disk."""
        rows = (row for row in map(str.split, self.files["io.stat"].splitlines()) if row[0] != self.zram_device)
        return sum(int(word[7:]) for row in rows for word in row if word.startswith("wbytes="))

    @property
    def compressed(self) -> int:
        """What is in zswap, or on a node with zram all that is out."""
        return self.offloaded if self.zram_device else self.in_zswap

    @property
    def saved(self) -> int:
        return max(0, int(self.offloaded * (1 - self.zram_cost)) - self.pool)

    @property
    def promoted(self) -> int:
        """Linux 6.1's MGLRU misses refaults. zram has no readahead, so there each is one major fault."""
        return (
            self.stat("pgmajfault" if self.zram_device else "workingset_refault_anon")
            + self.stat("workingset_refault_file")
        ) * PAGE

    @property
    def stall_seconds(self) -> float:
        return self._stall("memory.pressure")

    @property
    def io_stall_seconds(self) -> float:
        return self._stall("io.pressure")

    def _stall(self, file: str) -> float:
        return int(self.files[file].split()[4].removeprefix("total=")) / 1e6


def written_to_swap(read: Callable[[str], str]) -> int:
    """Bytes, by the counter of the lab's swap disk."""
    return int(read("/sys/block/vdb/stat").split()[6]) * 512


def meminfo(read: Callable[[str], str], key: str) -> int:
    return int(read("/proc/meminfo").partition(f"{key}:")[2].split()[0]) * 1024


def compressed_ram(read_files: ReadFiles) -> int:
    """What the zswap pool and the lab's zram device take of the node's RAM."""
    texts = read_files(["/proc/meminfo", _ZRAM_SIZES])
    return meminfo(texts.__getitem__, "Zswap") + _zram_sizes(texts)[1]


def _zram_sizes(texts: Mapping[str, str]) -> tuple[int, int]:
    """What the device stores, and the RAM that it uses."""
    stored, _, used, *_ = map(int, texts.get(_ZRAM_SIZES, "0 0 0").split())
    return stored, used


def gather(read_files: ReadFiles, directories: Mapping[str, str]) -> dict[str, Evidence]:
    """Reads every named cgroup in one call."""
    paths = (f"{directory}/{name}" for directory in directories.values() for name in FILES)
    texts = read_files([_ZRAM_DEVICE, _ZRAM_SIZES, *paths])
    now, (stored, used) = time.monotonic(), _zram_sizes(texts)
    zram = texts.get(_ZRAM_DEVICE, "").strip(), min(1.0, used / stored) if stored else 0.0
    return {
        label: Evidence({name: texts[path] for name in FILES if (path := f"{directory}/{name}") in texts}, now, *zram)
        for label, directory in directories.items()
    }


def far_anon(numa_stat: str) -> int:
    """From a cgroup's memory.numa_stat. The lab's far memory is node 1."""
    return next(int(line.partition("N1=")[2]) for line in numa_stat.splitlines() if line.startswith("anon "))
