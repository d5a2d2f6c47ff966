"""One process of a managed cgroup: where its pages lie, which it has written, and moving them between NUMA nodes."""

import ctypes
import errno
import os
import platform
from array import array
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from memoffload_agent.kernel import files, parsers
from memoffload_agent.kernel.cgroup import Cgroup

# glibc wraps neither move_pages nor migrate_pages.
_SYSCALLS = {"x86_64": (279, 256), "aarch64": (239, 238)}.get(platform.machine())
_ONLY_ITS_OWN, _SHARED_TOO = 2, 4  # MPOL_MF_MOVE and MPOL_MF_MOVE_ALL.
_SOFT_DIRTY_BYTE, _SOFT_DIRTY_BIT = 6, 0x80  # Bit 55 of an entry of pagemap.
_EARLY_DESCRIPTORS = 64  # A garbage collector opens its files at start-up, so only these are checked.
_NO_ACCESS = (
    "the agent needs the host's PID namespace, CAP_SYS_PTRACE, CAP_SYS_NICE, CAP_DAC_OVERRIDE and move_pages(2), "
    "which the chart grants once limits.allowedTiers has FarMemory"
)
_libc = ctypes.CDLL(None, use_errno=True)


class ExitedError(files.KernelError):
    """The process has gone, or has left the cgroup."""


def problem() -> str | None:
    if _SYSCALLS is None:
        return f"pages cannot be moved on {platform.machine()}; use x86-64 or arm64"
    try:
        _syscall(_SYSCALLS[0], 0, 0, 0, 0, 0, _SHARED_TOO)
    except OSError:
        return f"move_pages(2) is refused; {_NO_ACCESS}"
    return None


def pids(member: Cgroup) -> list[int]:
    found = member.read("cgroup.procs", lambda text: [int(word) for word in text.split()])
    if 0 in found:
        raise files.KernelError(f"the processes of /{member.path} are hidden; {_NO_ACCESS}")
    return found


class Process:
    def __init__(self, proc: Path, pid: int, member: Cgroup) -> None:
        self.pid, self._directory, self._member = pid, proc / str(pid), member

    def ranges(self) -> list[range]:
        with self._explained():
            return parsers.anonymous_ranges(files.read(self._directory / "maps"))

    def allowed_nodes(self) -> frozenset[int]:
        with self._explained():
            status = files.read(self._directory / "status")
        return parsers.node_list(status.partition("Mems_allowed_list:")[2].partition("\n")[0])

    def nodes_of(self, addresses: Iterable[int]) -> Sequence[int]:
        """The NUMA node of each page, or a negative number for a page that is not in RAM."""
        return self._move_pages(array("Q", addresses), None, 0)

    def move(self, addresses: Iterable[int], node: int, *, shared_too: bool) -> None:
        """Migrates the pages to that NUMA node. Pinned pages stay, and so do those for which it has no room."""
        pages = array("Q", addresses)
        self._check_membership()
        self._move_pages(pages, array("i", [node]) * len(pages), _SHARED_TOO if shared_too else _ONLY_ITS_OWN)

    def move_all(self, origins: Collection[int], node: int) -> None:
        assert _SYSCALLS
        words = max(node, *origins) // 64 + 1
        old, new = (
            array("Q", sum(1 << each for each in group).to_bytes(8 * words, "little")) for group in (origins, [node])
        )
        self._check_membership()
        with self._explained():
            _syscall(_SYSCALLS[1], self.pid, 64 * words + 1, old.buffer_info()[0], new.buffer_info()[0])

    def clear_soft_dirty(self) -> bool:
        """Returns False, and does nothing, if the process may be reading its own soft-dirty bits.

        The Boehm collector does. It would miss the writes whose bits we cleared, and corrupt its heap.
        """
        with self._explained():
            for number in range(_EARLY_DESCRIPTORS):
                with suppress(FileNotFoundError):
                    if os.readlink(f"{self._directory}/fd/{number}").endswith(("/clear_refs", "/pagemap")):  # noqa: PTH115
                        return False
            self._check_membership()
            files.write_once(self._directory / "clear_refs", "4")
        return True

    def soft_dirty_shares(self, spans: Iterable[range]) -> list[float]:
        """For each span, the share of its pages in RAM or swap that were written since `clear_soft_dirty`."""
        shares = []
        with self._explained(), (self._directory / "pagemap").open("rb", buffering=0) as pagemap:
            for span in spans:
                entries = os.pread(pagemap.fileno(), len(span) // files.PAGE * 8, span.start // files.PAGE * 8)
                flags = [flag for flag, kind in zip(entries[_SOFT_DIRTY_BYTE::8], entries[7::8], strict=True) if kind]
                shares.append(sum(flag >= _SOFT_DIRTY_BIT for flag in flags) / max(1, len(flags)))
        return shares

    def _check_membership(self) -> None:
        """Raises ExitedError if the process has left the cgroup, since another container may have reused its PID."""
        if self.pid not in pids(self._member):
            raise ExitedError

    def _move_pages(self, pages: "array[int]", nodes: "array[int] | None", flags: int) -> Sequence[int]:
        assert _SYSCALLS
        status = array("i", [-1]) * len(pages)
        pointers = (0 if each is None else each.buffer_info()[0] for each in (pages, nodes, status))
        with self._explained():
            _syscall(_SYSCALLS[0], self.pid, len(pages), *pointers, flags)
        return status

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ESRCH, errno.EINVAL):  # A zombie gives EINVAL.
                raise ExitedError from error
            if error.errno != errno.ENOMEM:
                raise files.KernelError(f"cannot reach process {self.pid} ({error.strerror}); {_NO_ACCESS}") from error


def _syscall(*arguments: int) -> None:
    if _libc.syscall(*map(ctypes.c_long, arguments)) < 0:
        code = ctypes.get_errno()
        raise OSError(code, os.strerror(code))
