"""A batch job: it loads its data, and then works through it in phases, rewriting a window of it many times in each."""

import argparse
import mmap
import random
import time

PAGE = mmap.PAGESIZE
MIB = 1 << 20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mib", type=int, required=True)
    parser.add_argument("--windows", type=int, default=8)
    parser.add_argument("--rounds", type=int, default=3, help="how often it goes through all of its data")
    parser.add_argument("--passes", type=int, default=10, help="over each window, each time")
    arguments = parser.parse_args()
    source = random.Random(0)
    # This data compresses about as well as real heaps do: to 40%.
    chunk = b"".join(source.randbytes(PAGE * 3 // 8).ljust(PAGE, b"-") for _ in range(MIB // PAGE))
    memory = mmap.mmap(-1, arguments.mib * MIB, flags=mmap.MAP_PRIVATE)
    memory.madvise(mmap.MADV_NOHUGEPAGE)
    for offset in range(0, len(memory), MIB):
        memory[offset : offset + MIB] = chunk
        time.sleep(0.02)
    window = len(memory) // arguments.windows // PAGE * PAGE
    for phase in range(arguments.rounds * arguments.windows):
        start = phase % arguments.windows * window
        for number in range(arguments.passes):
            memory[start : start + window : PAGE] = bytes([number]) * (window // PAGE)
            time.sleep(0.2)
        print(f"phase {phase}", flush=True)


if __name__ == "__main__":
    main()
