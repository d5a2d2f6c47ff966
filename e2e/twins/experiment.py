"""Runs scripts in one guest, under one `memoffload run`.

A seed mostly waits for its memory to go cold, so several run at once, each in a lane. The agent manages one cgroup of
each lane, which is made anew for every seed.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent import futures
from contextlib import suppress

from e2e.lab.guest import Guest
from e2e.support import guest_run, policies, scripted, waiting
from e2e.support.scripted import Fate
from e2e.twins import scripts, twin, verdicts
from e2e.twins.scripts import Action, Script

GATE_SEEDS = (22, 29, 38, 60, 79, 120)  # Short scripts, which do nearly everything between them.
_LANES_FOR_A_POLICY = 2
_SPEC = policies.ANY_HARM | {"minResident": "4Mi", "tuning": {"coldAge": "5s", "warmup": "0s"}}


def run(guest: Guest, seeds: Iterable[int], on_trial: Callable[[verdicts.Trial], None]) -> None:
    """`on_trial` is called from several threads, as each seed ends."""
    generated = list(map(scripts.generate, seeds))
    queues = {policy: deque(each for each in generated if each.pod.policy == policy) for policy in scripts.POLICIES}
    lanes = [policy for policy, queue in queues.items() for _ in range(min(len(queue), _LANES_FOR_A_POLICY))]
    stop = threading.Event()

    def work(sandbox: guest_run.Sandbox, lane: str, queue: deque[Script]) -> None:
        while not stop.is_set() and (script := _next(queue)):
            if trial := Attempt(sandbox, lane, script, stop).run():
                on_trial(trial)

    names = {f"lane{number}": policy for number, policy in enumerate(lanes)}
    with guest_run.Sandbox(guest) as sandbox, futures.ThreadPoolExecutor(len(lanes)) as pool:
        _start_agent(sandbox, [twin.container_cgroup(f"{lane}/managed", policy) for lane, policy in names.items()])
        try:
            started = [pool.submit(work, sandbox, lane, queues[policy]) for lane, policy in names.items()]
            for each in futures.as_completed(started):
                each.result()
        finally:
            stop.set()
        sandbox.stop_agent()


def _next(queue: deque[Script]) -> Script | None:
    try:
        return queue.popleft()
    except IndexError:
        return None


def _start_agent(sandbox: guest_run.Sandbox, cgroups: list[str]) -> None:
    """`run` wants its cgroups to exist when it starts."""
    for cgroup in cgroups:
        sandbox.create(cgroup)
    # Before Linux 6.8 nothing keeps zswap off the disk, so the agent would offload nothing to that tier alone.
    seen = sandbox.look(cgroups[0])
    has_fence = "memory.zswap.writeback" in seen.files or seen.zram_device
    tiers = {"zswap": ["Zswap"] if has_fence else ["Zswap", "Swap"], "zswap-then-swap": ["Zswap", "Swap"]}
    overrides = [{"name": name, "tiers": tiers[name]} for name in tiers] + [{"name": "swap", "class": "BestEffort"}]
    sandbox.run_agent(policies.quick("twins", _SPEC | {"containers": overrides}), "--disk-write-rate 64Mi", *cgroups)
    # Whoever reads a file first is charged for it, which must be neither twin.
    scripted.Container(sandbox, "first-reader").do("allocate data 1 25", "lock data", "read")
    waiting.until("the agent has started", lambda: sandbox.metrics(cgroups[0]))
    for cgroup in cgroups:
        sandbox.remove(cgroup)


class Attempt:
    """One script, followed in step by both twins of a lane."""

    def __init__(self, sandbox: guest_run.Sandbox, lane: str, script: Script, stop: threading.Event) -> None:
        self._sandbox, self._lane, self._script, self._stop = sandbox, lane, script, stop
        self._started = time.monotonic()
        self._earlier_lines = len(sandbox.agent_lines(lane))
        self._twins = {name: twin.Twin(sandbox, f"{lane}/{name}", script.pod) for name in ("unmanaged", "managed")}
        self._log = [str(script), ""]
        self._most_out = 0.0

    def run(self) -> verdicts.Trial | None:
        """None if it was stopped."""
        index, fates = -1, self._fates("start")
        while set(fates.values()) == {Fate.LIVES} and (index := index + 1) < len(self._script.steps):
            if self._stop.is_set():
                return None
            step = self._script.steps[index]
            for each in self._twins.values():
                each.begin(step)
            if step.action is Action.REST:
                self._rest(*map(int, step.arguments))
            fates = self._fates(f"{index} {step}")
        verdict = verdicts.judge(self._script, index, **fates)
        self._log += [self._twins[name].post_mortem() for name, fate in fates.items() if fate is not Fate.LIVES]
        self._log += ["", *self._sandbox.agent_lines(self._lane)[self._earlier_lines :], ""]
        self._log.append(f"seed {self._script.seed}: {verdict}; at most {self._most_out:.0%} was out")
        for each in self._twins.values():
            each.remove()
        return verdicts.Trial(self._script.seed, verdict, self._most_out, "\n".join(self._log))

    def _fates(self, heading: str) -> dict[str, Fate]:
        fates = {name: each.fate() for name, each in self._twins.items()}
        self._sandbox.require_agent()
        self._log.append(f"{time.monotonic() - self._started:5.1f} s: {heading}")
        self._log += [f"  {name:>16} {fates[name]}: {each.describe()}" for name, each in self._twins.items()]
        return fates

    def _rest(self, percent: int, seconds: int) -> None:
        def is_over() -> bool:
            share = self._twins["managed"].share_out()
            self._most_out = max(self._most_out, share)
            return share >= percent / 100 or self._stop.is_set()

        with suppress(TimeoutError):
            waiting.until("enough is out", is_over, timeout=seconds)
