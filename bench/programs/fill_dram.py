"""fill_dram CGROUP MIB: locks memory on NUMA node 0 until the kernel has demoted all but MIB of the cgroup's."""

import ctypes
import mmap
import sys
import time
from pathlib import Path

_MIB = 1 << 20
_SET_MEMPOLICY, _BIND = 238, 2
_MAP_LOCKED = 0x2000


def main() -> None:
    numa_stat, target = Path(sys.argv[1]) / "memory.numa_stat", int(sys.argv[2]) * _MIB
    # Without this binding, our allocations would spill to the far node, and the kernel would demote nothing.
    ctypes.CDLL(None).syscall(_SET_MEMPOLICY, _BIND, ctypes.byref(ctypes.c_ulong(1)), ctypes.c_ulong(64))
    chunks: list[mmap.mmap] = []
    ready = False
    while True:
        excess = int(numa_stat.read_text().partition("anon N0=")[2].split()[0]) - target
        if excess > _MIB:
            chunks.append(mmap.mmap(-1, _MIB, flags=mmap.MAP_PRIVATE | _MAP_LOCKED))
        elif not ready:
            print("ready", flush=True)
            ready = True
        elif excess < -_MIB and chunks:
            chunks.pop()
        time.sleep(1 if ready else 0.02)


if __name__ == "__main__":
    main()
