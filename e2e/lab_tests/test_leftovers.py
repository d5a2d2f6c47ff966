"""However the process that holds a guest ends, nothing of the guest remains."""

import os
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import pytest

from e2e.lab import cache, guest

SIGNALS = [signal.SIGINT, signal.SIGKILL]

# Entered from a thread that then ends, which must not take the guest with it.
HOLD_A_GUEST = """
import concurrent.futures, contextlib, signal
from e2e.lab.guest import Guest
signal.signal(signal.SIGINT, signal.default_int_handler)
with contextlib.ExitStack() as stack:
    with concurrent.futures.ThreadPoolExecutor() as pool:
        guest = pool.submit(stack.enter_context, Guest(memory_mib=512)).result()
    print(guest.run(f"echo {guest.share}").stdout, end="", flush=True)
    signal.pause()
"""


@dataclass
class Holder:
    process: subprocess.Popen[str]
    marker: str

    def family(self) -> list[list[str]]:
        """The command lines of the processes that inherited its environment, wherever they were reparented to."""
        found = []
        for directory in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if self.marker.encode() in (directory / "environ").read_bytes():
                    found.append((directory / "cmdline").read_text().split("\0"))
        return found


@pytest.fixture(scope="module")
def holders() -> Iterator[dict[signal.Signals, Holder]]:
    """One for each signal, booting side by side."""
    guest.prepare()
    with ExitStack() as stack:
        started = {}
        for number in SIGNALS:
            marker = uuid.uuid4().hex
            process = subprocess.Popen(
                [sys.executable, "-c", HOLD_A_GUEST],
                cwd=cache.CHECKOUT,
                env={**os.environ, "LAB_TEST_MARKER": marker},
                stdout=subprocess.PIPE,
                text=True,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            started[number] = Holder(process, marker)
        yield started


@pytest.mark.parametrize("number", SIGNALS, ids=lambda number: number.name)
def test_nothing_outlives_the_holder(holders: dict[signal.Signals, Holder], number: signal.Signals) -> None:
    holder = holders[number]
    assert holder.process.stdout
    share = holder.process.stdout.readline().strip()
    assert share, "the guest did not boot"
    (qemu,) = [argv for argv in holder.family() if argv[0].startswith("qemu")]
    directories = [Path(share), Path(qemu[qemu.index("-initrd") + 1]).parent]
    assert all(directory.exists() for directory in directories)

    holder.process.send_signal(number)
    holder.process.wait(30)

    deadline = time.monotonic() + 30
    while holder.family() and time.monotonic() < deadline:
        time.sleep(0.1)
    assert holder.family() == []
    assert not any(directory.exists() for directory in directories)
