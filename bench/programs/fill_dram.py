"""Locks up NUMA node 0 until only so many MiB of it are free. What can be demoted to make way, is."""

import ctypes
import mmap
import signal
import sys
import time

from e2e.workloads import popular

_MIB = 1 << 20


def _lock_one_more() -> mmap.mmap | None:
    chunk = mmap.mmap(-1, _MIB, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE)
    address = ctypes.addressof(ctypes.c_char.from_buffer(chunk))
    if popular.in_dram(0, range(address, address + _MIB, mmap.PAGESIZE)) < _MIB // mmap.PAGESIZE:
        return None
    ctypes.CDLL(None).mlock(ctypes.c_void_p(address), ctypes.c_size_t(_MIB))
    return chunk


def main() -> None:
    chunks: list[mmap.mmap] = []
    while True:
        before = len(chunks)
        chunks += iter(_lock_one_more, None)
        time.sleep(1)  # For kswapd.
        if len(chunks) - before < 2:
            break
    del chunks[: int(sys.argv[1])]
    print("ready", flush=True)
    signal.pause()


if __name__ == "__main__":
    main()
