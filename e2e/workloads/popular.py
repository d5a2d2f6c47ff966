"""A process whose memory has a known popularity. It needs only the standard library, and x86-64.

Its pages form groups, which are ranked in a random order and used by Zipf's law. It prints "ready" once its memory is
filled, and then a line of JSON every two seconds on where its accesses went, by the kernel's word on each page.
SIGUSR1 makes access uniform. SIGUSR2 ranks the groups anew.
"""

import argparse
import ctypes
import itertools
import json
import mmap
import random
import signal
import sys
import time
from array import array
from collections import Counter
from collections.abc import Callable, Sequence

PAGE = mmap.PAGESIZE
MIB = 1 << 20
ORACLE_DRAM = 0.25
_MOVE_PAGES = 279
_BEAT, _REPORT = 0.05, 2.0


def in_dram(pid: int, addresses: Sequence[int]) -> int:
    pages, nodes = array("Q", addresses), array("i", [-1]) * len(addresses)
    arguments = _MOVE_PAGES, pid, len(pages), pages.buffer_info()[0], 0, nodes.buffer_info()[0], 0
    if ctypes.CDLL(None).syscall(*map(ctypes.c_long, arguments)) < 0:
        return -1  # A container's seccomp profile refuses it.
    return nodes.count(0)


class Popularity:
    """Of items that lie at those addresses."""

    def __init__(self, addresses: Sequence[int], arguments: argparse.Namespace) -> None:
        self._addresses, self._arguments, self._source = addresses, arguments, random.Random(arguments.seed)
        self.pages = sorted({address - address % PAGE for address in addresses})
        self.skew, self.used = arguments.skew, arguments.used
        self.shift()

    def shift(self) -> None:
        size = self._arguments.group
        groups = range(0, len(self._addresses) - size + 1, size)
        self._firsts = self._source.sample(groups, len(groups) * self.used // 100)
        weights = [rank**-self.skew for rank in range(1, len(self._firsts) + 1)]
        self._cumulative = list(itertools.accumulate(weights))
        by_page: Counter[int] = Counter()
        for first, weight in zip(self._firsts, weights, strict=True):
            for address in self._addresses[first : first + size]:
                by_page[address // PAGE] += weight
        self.oracle = {page for page, _ in by_page.most_common(int(len(self.pages) * ORACLE_DRAM))}

    def draw(self, count: int) -> list[int]:
        size, chance = self._arguments.group, self._source.random
        firsts = self._source.choices(self._firsts, cum_weights=self._cumulative, k=count)
        return [first + int(chance() * size) for first in firsts]


def serve(
    pid: int, addresses: Sequence[int], use: Callable[[list[int]], object], arguments: argparse.Namespace
) -> None:
    popularity, signals, used = Popularity(addresses, arguments), list[int](), list[int]()
    for number in (signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, lambda number, _: signals.append(number))
    print("ready", flush=True)
    report_due = time.monotonic() + _REPORT
    while True:
        started = time.monotonic()
        if signals:
            if signals.pop(0) == signal.SIGUSR1:
                popularity.skew, popularity.used = 0, 100
            popularity.shift()
        use(items := popularity.draw(int(arguments.rate * _BEAT)))
        used += map(addresses.__getitem__, items)
        if started >= report_due:
            tally = {"accesses": len(used), "dram": in_dram(pid, used)}
            tally["oracle"] = sum(address // PAGE in popularity.oracle for address in used)
            print(json.dumps(tally | {"held": in_dram(pid, popularity.pages) / len(popularity.pages)}), flush=True)
            used, report_due = [], started + _REPORT
        time.sleep(max(0, started + _BEAT - time.monotonic()))


def parser() -> argparse.ArgumentParser:
    made = argparse.ArgumentParser(description=__doc__)
    made.add_argument("--mib", type=int, default=64)
    made.add_argument("--group", type=int, default=64, help="neighbours that are equally popular")
    made.add_argument("--skew", type=float, default=0.99, help="0 is uniform")
    made.add_argument("--used", type=int, default=100, help="percent of groups that are ever used")
    made.add_argument("--rate", type=int, default=8000, help="accesses a second")
    made.add_argument("--seed", type=int, default=0)
    return made


def main() -> None:
    options = parser()
    options.add_argument("--write", action="store_true", help="write the pages, and not just read them")
    arguments = options.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # As process 1 of a pod it has no default action.
    memory = mmap.mmap(-1, arguments.mib * MIB, flags=mmap.MAP_PRIVATE)
    memory.madvise(mmap.MADV_NOHUGEPAGE)
    for _ in range(arguments.mib):
        memory.write(b"a popular page; " * (MIB // 16))
    start = ctypes.addressof(ctypes.c_char.from_buffer(memory))

    def use(pages: list[int]) -> None:
        for page in pages:
            byte = memory[page * PAGE]
            if arguments.write:
                memory[page * PAGE] = byte

    serve(0, range(start, start + len(memory), PAGE), use, arguments)


if __name__ == "__main__":
    main()
