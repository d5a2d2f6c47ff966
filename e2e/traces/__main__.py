"""python -m e2e.traces: tests/traces/README.md describes the workloads."""

import argparse
import json
import shutil
import signal
import time
from pathlib import Path

from e2e.lab import cache, progress
from e2e.lab.errors import LabError
from e2e.lab.guest import Guest
from e2e.lab.shell import RemoteProcess
from e2e.support import guest_run, redis_data, waiting
from memoffload.api import schema
from memoffload.recording.directory import SUFFIX

_POLICY = {
    "apiVersion": schema.API_VERSION,
    "kind": "MemoryOffloadPolicy",
    "metadata": {"name": "default"},
    "spec": {"selector": {}, "mode": "Enforce", "containers": [{"name": "batch", "class": "BestEffort"}]},
}
_CACHE = (
    "dd if=/dev/zero of=/scratch/cold bs=1M count=128; dd if=/dev/zero of=/scratch/hot bs=1M count=16; sync; "
    "while sleep 10; do cat /scratch/hot >/dev/null; done"
)
_RARE_READS = "while sleep 5; do redis-cli get order:$((RANDOM + 500)) >/dev/null; done"
# Each trace's cgroup, and which of that cgroup's agents recorded it.
_TRACES = {
    "redis": ("aged_redis", 0),
    "redis-from-checkpoint": ("aged_redis", 1),
    "periodic": ("aged_periodic", 0),
    "periodic-from-checkpoint": ("aged_periodic", 1),
    "huge-pages": ("aged_huge", 0),
    "file-cache": ("aged_cache", 0),
    "node-pressure": ("aged_batch", 1),
    "no-page-ages": ("blind_steady", 0),
    "warm-start": ("warm_replica", 0),
}


def record(guest: Guest, recorded: Path, minute: float) -> None:
    aged, blind, warm = (guest_run.Sandbox(guest, name) for name in ("aged", "blind", "warm"))
    aged.spawn("redis", f"{redis_data.SERVER} --dir /scratch")
    aged.spawn("cache", _CACHE)
    aged.spawn_pages(
        periodic="--mib 192 --hot 30 --periodic 30 --pass-seconds 3",
        huge="--mib 128 --hot 10 --huge --pass-seconds 3",
        batch="--mib 256 --hot 5 --warm 50 400 --pass-seconds 3",
    )
    blind.spawn_pages(steady="--mib 192 --hot 30 --warm 5 600 --pass-seconds 3")
    warm.spawn_pages(replica="--mib 160 --hot 30 --pass-seconds 3")
    redis_data.fill(lambda command: guest.run(command, timeout=900).stdout)
    for client in (redis_data.CLIENT, _RARE_READS):
        guest.spawn(client)
    (guest.share / "policy.json").write_text(json.dumps(_POLICY))

    def run(sandbox: guest_run.Sandbox, arguments: str) -> RemoteProcess:
        places = f"--state-dir {sandbox.state_dir} --cgroup-root {sandbox.root} --record {recorded}"
        return guest.spawn(f"memoffload run -f {guest.share}/policy.json {places} {arguments}")

    def wait_for_files(count: int) -> None:
        waiting.until("the agents record", lambda: len(list(recorded.glob(f"*{SUFFIX}"))) == count)

    managed = "--min-available 30% redis periodic huge batch cache"
    first = run(aged, managed)
    others = [
        run(blind, "--lru-gen /nonexistent --min-available 0% steady"),
        guest.spawn(f"python -m e2e.traces.new_replica warm/replica {warm.state_dir} {recorded}"),
    ]
    wait_for_files(7)
    time.sleep(13 * minute)
    _stop(first)
    second = run(aged, managed)
    wait_for_files(12)
    time.sleep(4 * minute)
    hog = aged.spawn("hog", f"python -S {guest_run.HOG} 700 330")
    waiting.until("the hog is ready", hog.output, lambda output: "ready" in output)
    for number, minutes in ((signal.SIGUSR1, 1), (signal.SIGUSR1, 1), (signal.SIGKILL, 2)):
        hog.signal(number)
        time.sleep(minutes * minute)
    for agent in (second, *others):
        _stop(agent)


def _stop(agent: RemoteProcess) -> None:
    agent.signal(signal.SIGTERM)
    if agent.wait(120):
        raise LabError("memoffload did not stop cleanly", agent.output())


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m e2e.traces", description="Records the checked-in traces again.")
    parser.add_argument("--into", type=Path, default=cache.CHECKOUT / "tests/traces")
    parser.add_argument("--minute", type=float, default=60, metavar="SECONDS", help="shorten it to try this program")
    arguments = parser.parse_args()
    arguments.into.mkdir(parents=True, exist_ok=True)
    with Guest(memory_mib=2560) as guest, progress.step("recording"):
        recorded = guest.share / "traces"
        record(guest, recorded, arguments.minute)
        for name, (cgroup, agent) in _TRACES.items():
            shutil.copyfile(sorted(recorded.glob(f"{cgroup}.*"))[agent], arguments.into / f"{name}{SUFFIX}")


if __name__ == "__main__":
    main()
