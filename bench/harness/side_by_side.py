"""Runs one round of copies side by side: starts the guests, workloads and controllers, and samples each minute."""

import shutil
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from bench.harness import controllers, fixtures, run_file, workloads
from bench.harness.workload_copy import WorkloadCopy
from e2e.lab import progress
from e2e.lab.errors import LabError
from e2e.lab.guest import Guest
from e2e.lab.shell import RemoteProcess
from e2e.support import evidence, guest_run, waiting

_FIRST_PORT = 20_000
_SHIFT_MINUTE = 8
_MAPPING_MINUTES = (run_file.EARLY_MINUTE, run_file.BLIND_PROBING_MINUTE)
_SETTLING_SECONDS = 45
_SCRAPES, _SCRAPE_SECONDS = 2, 15


def run(
    compared: Sequence[controllers.ControllerUnderTest], minutes: int, seed: int, draft: Path
) -> run_file.RunRecord:
    """After each minute, the samples so far are written to the file `draft`. The agents' traces end up beside it."""
    pairs = [(each, workloads.BY_NAME[name]) for each in compared for name in each.workloads]
    copies = [WorkloadCopy(*pair, port) for port, pair in enumerate(pairs, _FIRST_PORT)]
    fixtures.names()
    with ExitStack() as stack:
        guests = {name: stack.enter_context(_guest(name, copies)) for name in {each.guest for each in compared}}
        with progress.step(f"starting {len(copies)} copies"):
            _start_copies(copies, guests)
        for copy in copies:
            copy.start_client(seed)
            if copy.client:
                stack.callback(copy.client.stopping.set)
        time.sleep(_SETTLING_SECONDS)
        sampler = _Sampler(compared, copies, guests)
        with progress.step(f"measuring for {minutes} min"):
            record = sampler.measure(minutes, draft)
        for traces in (each.share / "traces" for each in guests.values()):
            if traces.exists():
                shutil.copytree(traces, draft.with_suffix(".traces"), dirs_exist_ok=True)
        return record


def _guest(name: str, copies: Sequence[WorkloadCopy]) -> Guest:
    own = [copy for copy in copies if copy.controller.guest == name]
    return Guest(
        kernel=name.partition("-")[0],
        memory_mib=1400 + sum(copy.workload.mib for copy in own),
        swap_mib=1024 + sum(copy.workload.mib for copy in own),
        ports=[*(copy.port for copy in own if copy.workload.service), *{copy.controller.port for copy in own} - {0}],
        packages=fixtures.PACKAGES,
    )


def _start_copies(copies: Sequence[WorkloadCopy], guests: dict[str, Guest]) -> None:
    # A program's files are charged to whoever reads them first, so a copy that is thrown away goes first.
    throwaway = controllers.ControllerUnderTest("spare", lambda *_: None)
    firsts = {(copy.controller.guest, copy.workload.program): copy for copy in reversed(copies)}
    throwaways = [
        (WorkloadCopy(throwaway, copy.workload, port), guests[copy.controller.guest])
        for port, copy in enumerate(firsts.values(), _FIRST_PORT + len(copies))
    ]
    with ThreadPoolExecutor(3) as executor:
        list(executor.map(lambda pair: pair[0].start(pair[1]), throwaways))
        for guest in guests.values():
            guest.write(f"{controllers.ROOT}/spare/cgroup.kill", "1")
        list(executor.map(lambda copy: copy.start(guests[copy.controller.guest]), copies))
    for guest in guests.values():
        guest.run("sync", timeout=600)


def _scrape_agent(controller: controllers.ControllerUnderTest, guest: Guest) -> str:
    """No comparison with a peer uses the agent's metrics, so a failed scrape does not end the run."""
    for _ in range(_SCRAPES):
        try:
            return guest_run.scrape(guest.port(controller.port), _SCRAPE_SECONDS)
        except OSError as error:
            progress.say(f"cannot scrape {controller.name}: {error}")
    return ""


class _Sampler:
    def __init__(
        self,
        compared: Sequence[controllers.ControllerUnderTest],
        copies: Sequence[WorkloadCopy],
        guests: dict[str, Guest],
    ) -> None:
        self._compared, self._copies, self._guests = compared, copies, guests
        self._processes: dict[str, RemoteProcess] = {}
        self._cpu_ticks: dict[str, tuple[int, int]] = {}  # Idle and in all, for each guest.
        self._run = run_file.RunRecord(
            kernels={name: each.run("uname -r").stdout.strip() for name, each in guests.items()}
        )

    def measure(self, minutes: int, draft: Path) -> run_file.RunRecord:
        # Python takes many seconds to start under emulation, so the clock starts only once the agents are running.
        self._start([each for each in self._compared if each.port and each.name != "memoffload"])
        self._start([each for each in self._compared if each.name == "memoffload"])
        started = time.monotonic()
        self._start([each for each in self._compared if not each.port])
        for minute in range(minutes + 1):
            time.sleep(max(0, started + 60 * minute - time.monotonic()))
            self._sample(minute)
            draft.write_text(self._run.model_dump_json())
        return self._run

    def _start(self, compared: Sequence[controllers.ControllerUnderTest]) -> None:
        for each in compared:
            if process := each.start(each, self._guests[each.guest]):
                self._processes[each.name] = process
        for each in compared:
            if each.port:
                waiting.until(f"{each.name} has started", self._processes[each.name].output, lambda t: " is " in t)

    def _sample_idle_cpu(self, guest: str) -> None:
        ticks = [int(each) for each in self._guests[guest].read("/proc/stat").split()[1:9]]
        idle, total = ticks[3] + ticks[4], sum(ticks)
        if earlier := self._cpu_ticks.get(guest):
            self._run.idle_cpu.append((idle - earlier[0]) / (total - earlier[1]))
        self._cpu_ticks[guest] = idle, total

    def _sample(self, minute: int) -> None:
        for guest_name, guest in self._guests.items():
            own = {copy.name: copy for copy in self._copies if copy.guest is guest}
            for name, seen in evidence.gather(guest.read_many, {n: each.directory for n, each in own.items()}).items():
                orders_read = client.orders_read if (client := own[name].client) else 0
                self._run.samples.setdefault(name, []).append(run_file.CopySample.of(seen, orders_read))
            self._sample_idle_cpu(guest_name)
        for copy in sorted(self._copies, key=lambda copy: not copy.controller.port):  # memoffload's go first.
            copy.check()
            if minute == _SHIFT_MINUTE:
                copy.shift()
            if copy.controller.port and copy.workload.name == "steady" and minute in _MAPPING_MINUTES:
                self._run.buffer_out.setdefault(copy.name, {})[minute] = copy.largest_mapping_swapped()
            if copy.controller.name == "none" and minute % 2 == 0:
                self._run.working_sets.setdefault(copy.workload.name, []).append(copy.read_and_clear_referenced())
        for each in self._compared:
            guest, process = self._guests[each.guest], self._processes.get(each.name)
            if process and process.poll() is not None:
                raise LabError(f"{each.name} has exited:\n{process.output()[-2000:]}", "see what it printed")
            if process:
                (guest.logs / f"{each.name}.log").write_text(process.output())
            self._run.cpu_seconds.setdefault(each.name, []).append(each.cpu_seconds(guest))
            if each.guest == controllers.DAMON:
                self._run.damon = controllers.damon_totals(guest)
            exposition = _scrape_agent(each, guest) if each.port else ""
            for name in (f"{each.name}/{workload}" for workload in each.workloads if each.port):
                self._run.agent.setdefault(name, []).append(guest_run.container_series(exposition, name))
