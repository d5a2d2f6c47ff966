"""Carries out the plans for splitting one container's huge pages. `memoffload.control.huge_pages` has the rules."""

import logging
import math
import random
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from memoffload.control.huge_pages import SplitPlanner
from memoffload.control.parameters import DEFAULTS
from memoffload_agent.kernel import files, huge_pages, swap_in
from memoffload_agent.kernel.cgroup import Cgroup

log = logging.getLogger(__name__)
_AFTER_A_REFUSAL = 3600  # Seconds.


class Splitter:
    """Its work runs on a worker thread, and yields after each range so that the worker can be stopped."""

    def __init__(self, proc: Path, clock: Callable[[], float]) -> None:
        self._proc, self._clock = proc, clock
        self._planners: dict[int, SplitPlanner] = {}  # By PID.
        self._refused_until = -math.inf

    @property
    def is_usable(self) -> bool:
        return self._clock() >= self._refused_until

    def split_and_join(self, members: Sequence[Cgroup], proven_after: float) -> Generator[None, None, None]:
        def work(process: huge_pages.Process, pid: int) -> Iterator[None]:
            planner, has_swapped = self._planners.get(pid) or SplitPlanner(DEFAULTS), {}
            for number, found in process.read_ranges(process.huge_ranges(planner.split_ranges)):
                if found.could_be_huge:
                    has_swapped[number] = found.has_swapped
                yield
            changes = planner.before_aging(has_swapped, proven_after, self._clock())
            if has_swapped:
                self._planners[pid] = planner
            for number in changes.split:
                process.split(number)
                yield
            for number, found in process.read_ranges(changes.join):
                if len(found.own_pages) == len(found.entries):  # Joining any other range would take more RAM.
                    process.join(number)
                yield

        return self._for_each_process(members, work)

    def offload_trial_pages(self, members: Sequence[Cgroup], most: int) -> Generator[None, None, None]:
        """Swap must be open. It yields after each page."""

        def work(process: huge_pages.Process, pid: int) -> Iterator[None]:
            nonlocal most
            if planner := self._planners.get(pid):
                found = {n: each for n, each in process.read_ranges(planner.split_ranges) if each.could_be_huge}
                has_swapped = {number: each.has_swapped for number, each in found.items()}
                for number in planner.for_trial_pages(has_swapped, most, self._clock()):
                    process.page_out(number, random.choice(found[number].own_pages))
                    most -= 1
                    yield

        return self._for_each_process(members, work)

    def _for_each_process(
        self, members: Sequence[Cgroup], work: Callable[[huge_pages.Process, int], Iterator[None]]
    ) -> Generator[None, None, None]:
        living = set()
        try:
            for member in members:
                with suppress(files.GoneError):
                    for pid in swap_in.pids(member):
                        with suppress(swap_in.ExitedError), huge_pages.Process(self._proc, pid, member) as process:
                            living.add(pid)
                            yield from work(process, pid)
        except files.KernelError as error:  # SELinux or AppArmor can keep the agent from a process.
            log.warning("cannot split the huge pages of /%s: %s", members[0].path, error)
            self._refused_until = self._clock() + _AFTER_A_REFUSAL
        self._planners = {pid: each for pid, each in self._planners.items() if pid in living}
