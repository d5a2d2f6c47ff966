"""A container in the lab's guest that runs `workloads/scripted.py`, and the orders that are given to it."""

import re
import signal
import threading
import time
import uuid
import weakref
from collections.abc import Collection
from enum import StrEnum

from e2e.support import guest_run, waiting
from e2e.support.evidence import MIB

PROGRAM = guest_run.PAGES.with_name("scripted.py")
INTERPRETER_MIB = 2  # What a container takes besides its blocks. The rest of Python is charged to its starter.
_ANSWER = re.compile(r"^(?:ready|done) (\d+)\n", re.MULTILINE)
_EXIT = re.compile(r"^exit (-?\d+)\n", re.MULTILINE)
_starters: weakref.WeakKeyDictionary[guest_run.Sandbox, list["_Starter"]] = weakref.WeakKeyDictionary()
_choosing = threading.Lock()


class Fate(StrEnum):
    LIVES = "lives"
    KILLED = "was killed"
    CORRUPT = "found its data corrupt"
    CRASHED = "crashed"
    STUCK = "is stuck"


class _Starter:
    """A process that forks one container after another. They all print to its output."""

    def __init__(self, sandbox: guest_run.Sandbox) -> None:
        name = uuid.uuid4().hex[:8]
        self.orders, self.forks = f"{sandbox.tmpfs}/orders-{name}", 0
        # Python's own allocator maps arenas that chance may join into a huge page, so that equal programs differ.
        self.process = sandbox.spawn(f"starters/{name}", f"PYTHONMALLOC=malloc python -S {PROGRAM} {self.orders}")
        next(self.process.follow(), None)
        waiting.until("it has started", self.process.output, lambda output: output == "started\n")

    @classmethod
    def fork(cls, sandbox: guest_run.Sandbox, directory: str) -> tuple["_Starter", int]:
        """Returns the starter that was free, and how many it had forked before."""
        with _choosing:
            starters = _starters.setdefault(sandbox, [])
            if not (starter := next((each for each in starters if len(each.exit_codes()) == each.forks), None)):
                starters.append(starter := cls(sandbox))
            earlier, starter.forks = starter.forks, starter.forks + 1
        sandbox.guest.write(starter.orders, directory)
        starter.process.signal(signal.SIGUSR2)
        return starter, earlier

    def exit_codes(self) -> list[int]:
        return list(map(int, _EXIT.findall(self.process.output())))

    def output_of(self, number: int) -> str:
        return _EXIT.split(self.process.output().removeprefix("started\n"))[2 * number]


class Container:
    """It starts with the settings that kubelet would give it. Sizes are in MiB."""

    def __init__(self, sandbox: guest_run.Sandbox, cgroup: str, *, limit: int | None = None, swap: int = 0) -> None:
        self._sandbox, self.cgroup = sandbox, cgroup
        self.directory = f"{sandbox.root}/{cgroup}"
        self._given = ["start"]
        sandbox.create(cgroup)
        sandbox.set(cgroup, "memory.oom.group", "1")
        if swap:
            sandbox.set(cgroup, "memory.swap.max", str(swap * MIB))
        if limit:
            sandbox.set(cgroup, "memory.max", str(limit * MIB))
        self._starter, self._number = _Starter.fork(sandbox, self.directory)

    @property
    def pid(self) -> int:
        """For once it has started."""
        return int(self._answers()[0])

    def do(self, *orders: str, timeout: float = 300) -> int:
        """Fails unless it lives through them all. Returns the result of the last."""
        for order in orders:
            self.give(order)
            self.survive(timeout)
        return int(self._answers()[-1])

    def give(self, order: str) -> None:
        """Waits for the order before, and not for this one."""
        self.survive()
        self.send(order)

    def send(self, order: str) -> None:
        """The order before must have been carried out."""
        self._given.append(order)
        if self._exit_code() is None:  # Otherwise its starter may serve another container by now.
            self._sandbox.guest.write(self._starter.orders, order)
            self._starter.process.signal(signal.SIGUSR1, group=True)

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
        return self._exit_code() is not None or len(self._answers()) == len(self._given)

    def wait(self, timeout: float = 300) -> None:
        """Until it is idle, or the time is up. Looking costs the guest nothing."""
        deadline = time.monotonic() + timeout
        while not self.is_idle and time.monotonic() < deadline:
            time.sleep(0.05)

    def fate(self) -> Fate:
        """For after `wait`."""
        is_idle, code = self.is_idle, self._exit_code()
        if "corrupt: " in self._output():
            return Fate.CORRUPT
        # The kernel counts a kill before the process ends, and a parent may outlive its child for a moment.
        if self._sandbox.events(self.cgroup)["oom_kill"]:
            return Fate.KILLED
        if code is not None:
            return Fate.CRASHED
        return Fate.LIVES if is_idle else Fate.STUCK

    def last_words(self) -> str:
        return f"{_ANSWER.sub('', self._output())}exit code {self._exit_code()}"

    def _answers(self) -> list[str]:
        return _ANSWER.findall(self._output())

    def _output(self) -> str:
        return self._starter.output_of(self._number)

    def _exit_code(self) -> int | None:
        codes = self._starter.exit_codes()
        return codes[self._number] if len(codes) > self._number else self._starter.process.poll()


def all_do(containers: Collection[Container], order: str, timeout: float = 300) -> None:
    """They carry it out at the same time, and must all live."""
    for each in containers:
        each.give(order)
    for each in containers:
        each.survive(timeout)
