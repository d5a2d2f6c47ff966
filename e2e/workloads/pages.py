"""A process whose pages have a known pattern of use. It needs only the standard library.

Hot, periodic and cold pages are interleaved, so no controller can win by address order. It prints "ready" once its
memory is filled. SIGUSR1 reads every page back and prints "intact" or "corrupt". SIGUSR2 moves the hot set to pages
that were cold.
"""

import argparse
import itertools
import mmap
import random
import signal
import time
import zlib

PAGE = mmap.PAGESIZE
MIB = 1 << 20
STRIPE = 100  # Pages repeat that pattern every hundred, so a percentage is a count of lanes.


def fill(memory: mmap.mmap, random_percent: int) -> None:
    """The random share of a page sets how well it compresses; the rest is text."""
    source = random.Random(0)
    noise = PAGE * random_percent // 100
    text = (b"order shipped to the warehouse; " * PAGE)[: PAGE - noise]
    chunk = b"".join(source.randbytes(noise) + text for _ in range(MIB // PAGE))
    for offset in range(0, len(memory), MIB):
        memory[offset : offset + MIB] = chunk


def touch(memory: mmap.mmap, lanes: list[int]) -> None:
    for lane in lanes:
        memory[lane * PAGE :: STRIPE * PAGE]  # A strided slice reads one byte of each page at C speed.


def touch_in_turn(memory: mmap.mmap, lanes: list[int], start: float, end: float) -> None:
    """Reads the stripes between two points of an endless sweep, in which 1 is once through the memory."""
    stripes = -(-len(memory) // (STRIPE * PAGE))
    for turn in range(int(start * stripes), int(end * stripes)):
        first = turn % stripes * STRIPE
        for lane in lanes:
            memory[(first + lane) * PAGE : (first + lane) * PAGE + 1]


def touch_ends(memory: mmap.mmap, mib: int, share: float) -> None:
    pages = mib * MIB // PAGE
    for page in random.choices(range(-pages, pages), k=round(2 * pages * share)):
        memory[page * PAGE]


def tally(memory: mmap.mmap, lanes: list[int]) -> None:
    # Imported late, since they would add to the memory of every workload that does not tally.
    import ctypes

    from e2e.workloads import popular

    start = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    used = [page for lane in lanes for page in range(start + lane * PAGE, start + len(memory), STRIPE * PAGE)]
    print(f'{{"accesses": {len(used)}, "dram": {popular.in_dram(0, used)}}}', flush=True)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mib", type=int, default=128)
    parser.add_argument("--hot", type=int, default=25, help="percent of pages read on every pass")
    parser.add_argument("--pass-seconds", type=float, default=0.5)
    parser.add_argument("--periodic", type=int, default=0, help="percent of pages read once a period")
    parser.add_argument("--period-seconds", type=float, default=200)
    parser.add_argument(
        "--warm",
        nargs=2,
        type=int,
        action="append",
        default=[],
        metavar=("PERCENT", "SECONDS"),
        help="pages read at that interval, a few at a time",
    )
    parser.add_argument(
        "--ends",
        nargs=2,
        type=int,
        default=(0, 1),
        metavar=("MIB", "SECONDS"),
        help="this much at each end of the memory is read at random, each page with that mean gap",
    )
    parser.add_argument("--random", type=int, default=25, help="percent of each page that does not compress")
    parser.add_argument("--huge", action="store_true", help="ask for transparent huge pages")
    parser.add_argument("--loading-seconds", type=float, default=0, help="stay small for this long first")
    parser.add_argument(
        "--tally", type=int, metavar="PASSES", help="print that often where the hot pages lie; needs -m"
    )
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    time.sleep(arguments.loading_seconds)
    memory = mmap.mmap(-1, arguments.mib * MIB, flags=mmap.MAP_PRIVATE)
    memory.madvise(mmap.MADV_HUGEPAGE if arguments.huge else mmap.MADV_NOHUGEPAGE)
    fill(memory, arguments.random)
    checksum = zlib.crc32(memory)
    signal.signal(
        signal.SIGUSR1, lambda *_: print("intact" if zlib.crc32(memory) == checksum else "corrupt", flush=True)
    )
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # As process 1 of a pod it has no default action.
    unused = iter(random.Random(0).sample(range(STRIPE), STRIPE))
    hot, periodic = (list(itertools.islice(unused, count)) for count in (arguments.hot, arguments.periodic))
    warm = [(list(itertools.islice(unused, count)), seconds) for count, seconds in arguments.warm]

    def shift(*_: object) -> None:
        hot[:] = itertools.islice(unused, len(hot))

    signal.signal(signal.SIGUSR2, shift)
    print("ready", flush=True)
    now = time.monotonic()
    next_period = now + arguments.period_seconds
    for turn in itertools.count():
        touch(memory, hot)
        if arguments.tally and turn % arguments.tally == 0:
            tally(memory, hot)
        before, now = now, time.monotonic()
        for lanes, seconds in warm:
            touch_in_turn(memory, lanes, before / seconds, now / seconds)
        touch_ends(memory, arguments.ends[0], (now - before) / arguments.ends[1])
        if time.monotonic() >= next_period:
            touch(memory, periodic)
            next_period += arguments.period_seconds
        time.sleep(arguments.pass_seconds)


if __name__ == "__main__":
    main()
