"""A process that does to its memory what it is told, and is idle in between. It needs only the standard library.

Starting Python takes an emulated CPU many seconds, so the program only starts such processes, one at a time. At each
SIGUSR2 it reads a cgroup's directory from the file that its argument names, and forks a child into that cgroup. When
the child has ended, it prints "exit" and the code.

The child prints "ready" and its PID. At each SIGUSR1 it reads one order from the same file: a method of `Memory` and
its arguments. It prints "done" and a result after each. If it finds a page that is not as it was written, it prints
"corrupt" and exits.
"""

import ctypes
import itertools
import mmap
import os
import random
import resource
import signal
import sys
import zlib

PAGE = mmap.PAGESIZE
MIB = 1 << 20
CHUNK = 16 * PAGE  # What is written and checked at once. Nothing larger is ever copied.
_SIZING_STEP = MIB // 2
_LIBC = ctypes.CDLL(None, use_errno=True)


class Contents:
    """Chunks in which no two pages are alike. The random share of a page sets how well it compresses."""

    def __init__(self, random_percent: int) -> None:
        source, noise = random.Random(0), PAGE * random_percent // 100
        text = (b"order shipped to the warehouse; " * (PAGE // 32))[: PAGE - noise]
        self._chunk = bytearray(CHUNK)
        for page in range(0, CHUNK, PAGE):
            self._chunk[page : page + PAGE] = source.randbytes(noise) + text

    def numbered(self, serial: int) -> bytearray:
        """It is valid until the next call."""
        for place, byte in enumerate(serial.to_bytes(3, "big")):
            self._chunk[place::PAGE] = bytes([byte]) * (CHUNK // PAGE)
        return self._chunk


def read_text(path: str) -> str:
    """Without pathlib, whose import would take an emulated CPU longer than all the others."""
    with open(path) as file:  # noqa: PTH123
        return file.read()


def require_intact(intact: bool, what: str) -> None:
    if not intact:
        print(f"corrupt: {what}", flush=True)
        os._exit(1)


class Block:
    """A private mapping, of which the first chunks are filled."""

    _serials = itertools.count()

    def __init__(self, name: str, size: int, contents: Contents, *, huge: bool = False) -> None:
        self._name, self.contents = name, contents
        self.mapping = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
        self.mapping.madvise(mmap.MADV_HUGEPAGE if huge else mmap.MADV_NOHUGEPAGE)
        self._checksums: list[int] = []

    @property
    def filled(self) -> int:
        return len(self._checksums) * CHUNK

    def fill(self, size: int) -> None:
        for _ in range(size // CHUNK):
            self._checksums.append(self._write(len(self._checksums)))

    def rewrite(self, percent: int) -> None:
        """The chunks are evenly spread. Each is checked first, so that a write hides no damage."""
        for index in range(len(self._checksums)):
            if index * percent % 100 < percent:
                self._check(index)
                self._checksums[index] = self._write(index)

    def check(self) -> None:
        for index in range(len(self._checksums)):
            self._check(index)

    def lock(self) -> None:
        address = ctypes.addressof(ctypes.c_char.from_buffer(self.mapping))
        if _LIBC.mlock(ctypes.c_void_p(address), ctypes.c_size_t(self.filled)):
            raise OSError(ctypes.get_errno(), "mlock failed")

    def _write(self, index: int) -> int:
        chunk = self.contents.numbered(next(self._serials))
        self.mapping[index * CHUNK : (index + 1) * CHUNK] = chunk
        return zlib.crc32(chunk)

    def _check(self, index: int) -> None:
        checksum = zlib.crc32(memoryview(self.mapping)[index * CHUNK : (index + 1) * CHUNK])
        require_intact(checksum == self._checksums[index], f"chunk {index} of {self._name}")


class Memory:
    """The orders. Sizes are in MiB, and `noise` is the percentage of each page that does not compress."""

    def __init__(self) -> None:
        self._blocks: dict[str, Block] = {}
        self._contents: dict[str, Contents] = {}
        self._child = self._to_child = self._from_child = 0
        self._rehearsal = Block("rehearsal", CHUNK, self._with("25"))
        self._rehearsal.fill(CHUNK)

    def allocate(self, name: str, mib: str, noise: str, pages: str = "small") -> None:
        self._blocks[name] = Block(name, int(mib) * MIB, self._with(noise), huge=pages == "huge")
        self._blocks[name].fill(int(mib) * MIB)

    def size(self, name: str, headroom: str, noise: str, cgroup: str) -> int:
        """Grows until that cgroup has only `headroom` left, as a cache that sizes itself does. Returns by how much."""
        limit = int(read_text(f"{cgroup}/memory.max"))
        block = self._blocks[name] = Block(name, limit, self._with(noise))
        for _ in range(limit // _SIZING_STEP):
            if limit - int(read_text(f"{cgroup}/memory.current")) < int(headroom) * MIB + _SIZING_STEP:
                break
            block.fill(_SIZING_STEP)
        return block.filled

    def free(self, name: str) -> None:
        self._blocks.pop(name).mapping.close()

    def write(self, name: str, percent: str) -> None:
        self._blocks[name].rewrite(int(percent))

    def scramble(self, name: str) -> None:
        """Makes it incompressible."""
        self._blocks[name].contents = self._with("100")
        self._blocks[name].rewrite(100)

    def lock(self, name: str) -> None:
        self._blocks[name].lock()

    def read(self) -> int:
        """Checks every block, and returns the major faults that this took. The interpreter's own come before."""
        self._major_faults([self._rehearsal])
        return self._major_faults(list(self._blocks.values()))

    def fork(self) -> None:
        """The child keeps the memory as it is now, and waits."""
        (orders, self._to_child), (self._from_child, answers) = os.pipe(), os.pipe()
        self._child = os.fork()
        if not self._child:
            os.close(self._to_child)
            while os.read(orders, 1):
                self.read()
                os.write(answers, b".")
            os._exit(0)
        os.close(orders)
        os.close(answers)

    def child_read(self) -> None:
        os.write(self._to_child, b".")
        if not os.read(self._from_child, 1):
            sys.exit("the child has died")

    def reap(self) -> None:
        os.close(self._to_child)
        os.close(self._from_child)
        if status := os.waitpid(self._child, 0)[1]:
            sys.exit(f"the child ended with status {status}")

    def share(self, mib: str, noise: str, path: str) -> None:
        """Writes a file, which is shared memory if it is on a tmpfs."""
        with open(path, "wb", buffering=0) as file:  # noqa: PTH123
            for serial in range(int(mib) * MIB // CHUNK):
                file.write(self._with(noise).numbered(serial))

    def read_shared(self, mib: str, noise: str, path: str) -> None:
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123
            for serial in range(int(mib) * MIB // CHUNK):
                require_intact(file.read(CHUNK) == self._with(noise).numbered(serial), f"chunk {serial} of {path}")

    def _with(self, noise: str) -> Contents:
        if noise not in self._contents:
            self._contents[noise] = Contents(int(noise))
        return self._contents[noise]

    @staticmethod
    def _major_faults(blocks: list[Block]) -> int:
        before = resource.getrusage(resource.RUSAGE_SELF).ru_majflt
        for block in blocks:
            block.check()
        return resource.getrusage(resource.RUSAGE_SELF).ru_majflt - before


def follow_orders(file: str) -> None:
    with open(f"{read_text(file)}/cgroup.procs", "w") as processes:  # noqa: PTH123
        processes.write(str(os.getpid()))
    memory = Memory()
    print(f"ready {os.getpid()}", flush=True)
    while signal.sigwait([signal.SIGUSR1]):
        name, *arguments = read_text(file).split()
        print(f"done {getattr(memory, name)(*arguments) or 0}", flush=True)


def main() -> None:
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1, signal.SIGUSR2])
    print("started", flush=True)
    while signal.sigwait([signal.SIGUSR2]):
        if not (child := os.fork()):
            follow_orders(sys.argv[1])
        print(f"exit {os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])}", flush=True)


if __name__ == "__main__":
    main()
