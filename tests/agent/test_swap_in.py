"""Finding a process's swapped pages. The process is this one, and its files in /proc are made up."""

import os
import struct

import pytest

from memoffload.units import PAGE
from memoffload_agent.kernel import files, swap_in

SWAPPED, PRESENT = 1 << 62, 1 << 63
SMAPS = """\
1000-7000 rw-p 00000000 00:00 0                          [heap]
Swap:                 12 kB
SwapPss:              12 kB
7000-8000 rw-p 00000000 00:00 0
Swap:                  0 kB
8000-a000 rw-s 00000000 00:01 1027                       /dev/shm/a name
Swap:                  8 kB
a000-b000 rw-p 00002000 fe:01 44                         /usr/lib/libc.so.6
Swap:                  4 kB
"""


@pytest.fixture
def proc(tmp_path):
    own = tmp_path / "proc" / str(os.getpid())
    own.mkdir(parents=True)
    (own / "smaps").write_text(SMAPS)
    (own / "pagemap").write_bytes(struct.pack("<7Q", 0, PRESENT, SWAPPED, SWAPPED, 0, PRESENT, SWAPPED))
    return own.parent


def test_only_swapped_pages_are_found(proc, cgroups):
    with swap_in.Process(proc, os.getpid(), cgroups.add("app", {"cgroup.procs": os.getpid()})) as process:
        heap, shared, library = process.swapped_mappings()
        assert [each[1:] for each in (heap, shared, library)] == [(False, False), (True, True), (False, True)]
        assert list(process.swapped_spans(heap)) == [[range(2 * PAGE, 4 * PAGE), range(6 * PAGE, 7 * PAGE)]]
        assert list(process.swapped_spans(shared)) == [[range(0x8000, 0xA000)]]


def test_a_pid_that_is_no_longer_in_the_cgroup_is_not_touched(proc, cgroups):
    with pytest.raises(swap_in.ExitedError):
        swap_in.Process(proc, os.getpid(), cgroups.add("app"))


def test_processes_of_another_pid_namespace_name_the_fix(cgroups):
    with pytest.raises(files.KernelError, match=r"agent\.processAccess"):
        swap_in.pids(cgroups.add("app", {"cgroup.procs": "0"}))
