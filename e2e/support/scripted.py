"""A container in the lab's guest that runs `workloads/scripted.py`, and the orders that are given to it."""

import re
import signal
import time
import uuid
from collections.abc import Collection
from enum import StrEnum

from e2e.support import guest_run
from e2e.support.evidence import MIB

PROGRAM = guest_run.PAGES.with_name("scripted.py")
INTERPRETER_MIB = 6  # What the program takes before its first order.
_ANSWER = re.compile(r"^(?:ready|done (\d+))\n", re.MULTILINE)


class Fate(StrEnum):
    LIVES = "lives"
    KILLED = "was killed"
    CORRUPT = "found its data corrupt"
    CRASHED = "crashed"
    STUCK = "is stuck"


class Container:
    """It starts with the settings that kubelet would give it. Sizes are in MiB."""

    def __init__(self, sandbox: guest_run.Sandbox, cgroup: str, *, limit: int | None = None, swap: int = 0) -> None:
        self._sandbox, self.cgroup = sandbox, cgroup
        self.directory = f"{sandbox.root}/{cgroup}"
        self._orders = f"{sandbox.tmpfs}/orders-{uuid.uuid4().hex[:8]}"
        self._given = ["start"]
        # Python's own allocator maps arenas that chance may join into a huge page, so that equal programs differ.
        self.process = sandbox.spawn(cgroup, f"PYTHONMALLOC=malloc python -S {PROGRAM} {self._orders}")
        sandbox.set(cgroup, "memory.oom.group", "1")
        if swap:
            sandbox.set(cgroup, "memory.swap.max", str(swap * MIB))
        if limit:
            sandbox.set(cgroup, "memory.max", str(limit * MIB))

    def do(self, *orders: str, timeout: float = 300) -> int:
        """Fails unless it lives through them all. Returns the result of the last."""
        for order in orders:
            self.give(order)
            self.survive(timeout)
        return int(self._answers()[-1] or 0)

    def give(self, order: str) -> None:
        """Waits for the order before, and not for this one."""
        self.survive()
        self.send(order)

    def send(self, order: str) -> None:
        """The order before must have been carried out."""
        self._given.append(order)
        self._sandbox.guest.write(self._orders, order)
        self.process.signal(signal.SIGUSR1)

    def survive(self, timeout: float = 300) -> None:
        self.wait(timeout)
        if (fate := self.fate()) is not Fate.LIVES:
            raise AssertionError(
                f"{self.cgroup} {fate} after: {'; '.join(self._given)}\n{self.last_words()}\n"
                f"{self._sandbox.look(self.cgroup)}\n{self._sandbox.oom_report(self.cgroup.partition('/')[0])}"
            )

    @property
    def is_idle(self) -> bool:
        """Whether it has carried out every order, or ended."""
        return self.process.poll() is not None or len(self._answers()) == len(self._given)

    def wait(self, timeout: float = 300) -> None:
        """Until it is idle, or the time is up. Looking costs the guest nothing."""
        deadline = time.monotonic() + timeout
        while not self.is_idle and time.monotonic() < deadline:
            time.sleep(0.05)

    def fate(self) -> Fate:
        """For after `wait`."""
        is_idle, code = self.is_idle, self.process.poll()
        if "corrupt: " in self.process.output():
            return Fate.CORRUPT
        # The kernel counts a kill before the process ends, and a parent may outlive its child for a moment.
        if self._sandbox.events(self.cgroup)["oom_kill"]:
            return Fate.KILLED
        if code is not None:
            return Fate.CRASHED
        return Fate.LIVES if is_idle else Fate.STUCK

    def last_words(self) -> str:
        return f"{_ANSWER.sub('', self.process.output())}exit code {self.process.poll()}"

    def _answers(self) -> list[str]:
        return _ANSWER.findall(self.process.output())


def all_do(containers: Collection[Container], order: str, timeout: float = 300) -> None:
    """They carry it out at the same time, and must all live."""
    for each in containers:
        each.give(order)
    for each in containers:
        each.survive(timeout)
