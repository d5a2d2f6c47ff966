"""TMO's published formula: every period, reclaim memory.current * ratio * max(0, 1 - PSI some / threshold)."""

import argparse
import contextlib
import os
import time
from pathlib import Path


def stall_seconds(cgroup: Path) -> float:
    return int((cgroup / "memory.pressure").read_text().split()[4].removeprefix("total=")) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cgroups", nargs="+", type=Path)
    parser.add_argument("--ratio", type=float, required=True)
    parser.add_argument("--period", type=float, required=True)
    parser.add_argument("--threshold", type=float, default=0.001)
    arguments = parser.parse_args()
    due = time.monotonic()
    seen = {cgroup: (due, stall_seconds(cgroup)) for cgroup in arguments.cgroups}
    while True:
        due += arguments.period
        time.sleep(max(0, due - time.monotonic()))
        for cgroup, (then, stall) in seen.items():
            seen[cgroup] = now, latest = time.monotonic(), stall_seconds(cgroup)
            pressure_factor = max(0, 1 - (latest - stall) / (now - then) / arguments.threshold)
            size = int(int((cgroup / "memory.current").read_text()) * arguments.ratio * pressure_factor)
            descriptor = os.open(cgroup / "memory.reclaim", os.O_WRONLY)
            with contextlib.suppress(BlockingIOError):
                os.write(descriptor, str(size).encode())
            os.close(descriptor)


if __name__ == "__main__":
    main()
