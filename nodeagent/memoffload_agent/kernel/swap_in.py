"""Finds the swapped pages of another process, and has the kernel read them back."""

import ctypes
import errno
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple, Self

from memoffload_agent.kernel import files
from memoffload_agent.kernel.cgroup import Cgroup

NEEDS = (
    "recall needs the host's PID namespace, CAP_SYS_PTRACE, CAP_SYS_NICE and CAP_DAC_OVERRIDE; "
    "set the chart value agent.processAccess, or run as root"
)
_CAPABILITIES = 1 << 19 | 1 << 23  # SYS_PTRACE and SYS_NICE. DAC_OVERRIDE is needed only for other users' processes.
_PROCESS_MADVISE, _WILLNEED = 440, 3  # The system call has this number on every architecture.
_MOST_VECTORS = 1024  # IOV_MAX.
_PAGEMAP_WINDOW = 64 << 20  # The addresses that one read of pagemap covers.
_IS_SWAPPED = bytes(byte >> 6 & 1 for byte in range(256))  # Bit 62 of an entry, by the entry's last byte.
_MAPPING = re.compile(rb"([0-9a-f]+)-([0-9a-f]+) (\S{4}) \S+ \S+ (\d+)")
_libc = ctypes.CDLL(None, use_errno=True)


class ExitedError(Exception):
    """The process has gone, or has left the cgroup."""


class Mapping(NamedTuple):
    addresses: range
    shared: bool
    has_file: bool


def problem(proc: Path, cgroup_root: Path) -> str | None:
    status = files.read_if_present(proc / "self/status") or ""
    capabilities = int(status.partition("CapEff:")[2].partition("\n")[0] or "0", 16)
    hidden = "0" in (files.read_if_present(cgroup_root / "cgroup.procs") or "").split()
    return NEEDS if hidden or capabilities & _CAPABILITIES != _CAPABILITIES else None


def pids(member: Cgroup) -> list[int]:
    found = member.read("cgroup.procs", lambda text: [int(word) for word in text.split()])
    if 0 in found:
        raise files.KernelError(f"the processes of /{member.path} are hidden; {NEEDS}")
    return found


class Process:
    """It is held by descriptors, so that a PID that another container has reused can never redirect a call."""

    def __init__(self, proc: Path, pid: int, member: Cgroup) -> None:
        self._pid = pid
        with ExitStack() as stack, self._explained():
            self._pidfd = os.pidfd_open(pid)
            stack.callback(os.close, self._pidfd)
            self._directory = os.open(proc / str(pid), os.O_RDONLY | os.O_DIRECTORY)
            stack.callback(os.close, self._directory)
            if not member.holds_process(pid):
                raise ExitedError
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def swapped_mappings(self) -> list[Mapping]:
        """smaps is read a line at a time, because a process can have tens of thousands of mappings."""
        found, mapping = [], None
        with self._explained(), self._opened("smaps") as smaps, os.fdopen(smaps, "rb", closefd=False) as lines:
            for line in lines:
                if heading := _MAPPING.match(line):
                    addresses = range(int(heading[1], 16), int(heading[2], 16))
                    mapping = Mapping(addresses, shared=heading[3].endswith(b"s"), has_file=heading[4] != b"0")
                elif mapping and line.startswith(b"Swap:") and int(line.split()[1]):
                    found.append(mapping)
        return found

    def swapped_spans(self, mapping: Mapping) -> Iterator[list[range]]:
        """The swapped parts of each piece of a mapping. pagemap does not show those of shared memory."""
        for start in range(mapping.addresses.start, mapping.addresses.stop, _PAGEMAP_WINDOW):
            window = range(start, min(start + _PAGEMAP_WINDOW, mapping.addresses.stop))
            if mapping.shared:
                yield [window]
                continue
            with self._explained(), self._opened("pagemap") as pagemap:
                entries = os.pread(pagemap, len(window) // files.PAGE * 8, start // files.PAGE * 8)
            runs = re.finditer(b"\x01+", entries[7::8].translate(_IS_SWAPPED))
            yield [range(start + run.start() * files.PAGE, start + run.end() * files.PAGE) for run in runs]

    def read_ahead(self, spans: Sequence[range]) -> None:
        """Brings the pages into the swap cache, so that their next use is a minor fault. No data reaches the agent."""
        # ENOMEM and EBADF mean that the process has unmapped a span since it was found.
        self._advise(spans, _WILLNEED, (errno.ENOMEM, errno.EBADF, errno.EINTR))

    def fault_in(self, spans: Sequence[range]) -> None:
        """Maps the pages, by reading one byte of each and discarding it.

        It must not be used on shared memory, where the read would fill a hole with a new page.
        """
        with self._explained(), self._opened("mem") as memory:
            for address in (address for span in spans for address in span[:: files.PAGE]):
                try:
                    os.pread(memory, 1, address)
                except OSError as error:
                    if error.errno != errno.EIO:  # The process has unmapped the page.
                        raise

    def _advise(self, spans: Sequence[range], advice: int, harmless: Sequence[int]) -> None:
        for first in range(0, len(spans), _MOST_VECTORS):
            some = spans[first : first + _MOST_VECTORS]
            vectors = (ctypes.c_size_t * (2 * len(some)))(*(n for span in some for n in (span.start, len(span))))
            arguments = (_PROCESS_MADVISE, self._pidfd, ctypes.addressof(vectors), len(some), advice, 0)
            with self._explained():
                failed = _libc.syscall(*map(ctypes.c_long, arguments)) < 0
                if failed and (code := ctypes.get_errno()) not in harmless:
                    raise OSError(code, os.strerror(code))

    @contextmanager
    def _opened(self, name: str) -> Iterator[int]:
        descriptor = os.open(name, os.O_RDONLY, dir_fd=self._directory)
        try:
            yield descriptor
        finally:
            os.close(descriptor)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ESRCH):
                raise ExitedError from error
            raise files.KernelError(f"cannot reach process {self._pid} ({error.strerror}); {NEEDS}") from error
