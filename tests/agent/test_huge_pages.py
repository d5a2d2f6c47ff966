"""How the agent reads a process's huge pages. e2e/kernel_tests/test_reach.py splits real ones."""

import os
import struct
import sys
import threading
import time
from pathlib import Path

import pytest

from memoffload_agent.kernel import go_programs, huge_pages, interrupts

OWN, SHARED, SWAPPED, HOLE = b"\x81", b"\x80", b"\x40", b"\x00"


def smaps(heading, resident_mib, huge_mib):
    return [
        f"{heading}\n".encode(),
        b"Rss: %d kB\n" % (resident_mib << 10),
        b"AnonHugePages: %d kB\n" % (huge_mib << 10),
    ]


def test_only_whole_ranges_of_private_anonymous_mappings_with_many_huge_pages_are_looked_at():
    lines = [
        *smaps("00100000-00900000 rw-p 00000000 00:00 0 [heap]", 8, 6),
        *smaps("01000000-02000000 rw-s 00000000 00:01 17 /dev/zero (deleted)", 16, 16),
        *smaps("02000000-04000000 rw-p 00000000 00:00 0 ", 32, 2),
        *smaps("04000000-04400000 rw-p 00000000 fe:00 99 /data", 4, 4),
    ]
    assert list(huge_pages.mappings(lines, known=())) == [range(1, 4)]
    assert list(huge_pages.mappings(lines, known=[20])) == [range(1, 4), range(16, 32)]


def test_a_vast_mapping_with_little_memory_is_left_alone():
    lines = smaps("10000000000-30000000000 rw-p 00000000 00:00 0 ", 32, 32)
    assert list(huge_pages.mappings(lines, known=[0x10000000000 >> 21])) == []


@pytest.mark.parametrize(
    ("entries", "could_be_huge", "has_swapped"),
    [
        (OWN * 512, True, False),
        (OWN * 511 + SWAPPED, True, True),
        (OWN + SHARED * 511, True, False),
        (SHARED * 512, False, False),
        (OWN * 511 + HOLE, False, False),
        (b"", False, False),
    ],
    ids=["whole", "one page out", "mostly zeros", "forked", "a hole", "unmapped"],
)
def test_a_range_is_judged_by_its_pagemap(entries, could_be_huge, has_swapped):
    found = huge_pages.Range(entries)
    assert (found.could_be_huge, found.has_swapped) == (could_be_huge, has_swapped)


def test_a_go_program_is_told_by_its_note():
    note = struct.pack("<III", 4, 83, 4) + b"Go\0\0"
    assert go_programs.has_go_note(b"\x7fELF" + bytes(3000) + note)
    assert not go_programs.has_go_note(Path(sys.executable).read_bytes()[:4096])


def test_the_timer_interrupts_a_system_call_of_a_worker_thread():
    interrupts.enable()
    results, (reader, writer) = [], os.pipe()

    def wait_for_nothing():
        with interrupts.every(0.01):
            time.sleep(0.03)  # The first signals are missed.
            results.append(interrupts._libc.read(reader, bytes(1), 1))

    thread = threading.Thread(target=wait_for_nothing, daemon=True)
    thread.start()
    thread.join(60)
    os.close(writer)
    os.close(reader)
    assert results == [-1]
