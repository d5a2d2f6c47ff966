"""Takes memory until a given amount of the host's is available, at each SIGUSR1. It needs only the standard library."""

import argparse
import mmap
import signal
import time
from pathlib import Path

MIB = 1 << 20


def available() -> int:
    return int(Path("/proc/meminfo").read_text().partition("MemAvailable:")[2].split()[0]) * 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("leave", type=int, nargs="+", metavar="MIB", help="what to leave available, at each signal")
    levels = parser.parse_args().leave
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    print("ready", flush=True)
    held = []
    for level in levels:
        signal.sigwait([signal.SIGUSR1])
        while available() > level * MIB:
            held.append(mmap.mmap(-1, 4 * MIB, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE))
        print(f"left {level} at {time.time()}", flush=True)
    signal.pause()


if __name__ == "__main__":
    main()
