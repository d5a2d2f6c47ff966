"""A job whose memory is file cache: it writes its input, and then keeps reading only a part of it with read()."""

import argparse
import os
import random
import time
from pathlib import Path

MIB = 1 << 20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--mib", type=int, default=128)
    parser.add_argument("--hot-mib", type=int, default=32)
    parser.add_argument("--pass-seconds", type=float, default=20)
    arguments = parser.parse_args()
    arguments.directory.mkdir(parents=True)
    source = random.Random(0)
    block = bytearray(source.randbytes(MIB))
    parts = [arguments.directory / f"part-{number}" for number in range(arguments.mib)]
    for part in parts:
        part.write_bytes(block)
    os.sync()
    hot = source.sample(parts, arguments.hot_mib)
    print("ready", flush=True)
    while True:
        for part in hot:
            with part.open("rb", buffering=0) as file:
                file.readinto(block)
            time.sleep(arguments.pass_seconds / len(hot))


if __name__ == "__main__":
    main()
