"""Runs the twin experiment, and prints its counts. Seeds that already have a result for this code are not run again."""

import argparse
import signal
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from e2e.lab import guest, progress
from e2e.lab.errors import LabError
from e2e.support import guest_run
from e2e.twins import experiment, results, verdicts

_KERNELS = ("6.12", "6.1")
_SEEDS_TO_A_GUEST = 100
_MOST_LOST_GUESTS = 3


def run_in_a_guest(kernel: str, seeds: Iterable[int], on_trial: Callable[[verdicts.Trial], None]) -> None:
    with guest.Guest(kernel=kernel, memory_mib=2048, ports=[guest_run.METRICS_PORT]) as booted:
        experiment.run(booted, seeds, on_trial)


def complete(kernel: str, seeds: range, stored: results.Results) -> None:
    """The emulator can crash a guest. Its unfinished seeds are run again, and the loss is shown with the counts."""

    def on_trial(trial: verdicts.Trial) -> None:
        stored.add(trial)
        progress.say(f"Linux {kernel}, seed {trial.seed}: {trial.verdict}; at most {trial.most_out:.0%} was out")

    lost = 0
    while missing := stored.missing(seeds):
        try:
            run_in_a_guest(kernel, missing[:_SEEDS_TO_A_GUEST], on_trial)
        except LabError as error:
            stored.note_lost_guest(str(error))
            if (lost := lost + 1) == _MOST_LOST_GUESTS:
                raise
            progress.say(f"the guest is lost, so another takes over: {error}")


def report(seeds: range, by_kernel: dict[str, results.Results]) -> bool:
    """Prints the counts, and returns whether the experiment has passed."""
    trials = {kernel: stored.trials(seeds) for kernel, stored in by_kernel.items()}
    counts = [verdicts.counts(each) for each in trials.values()]
    print("| |", *(f"Linux {kernel} |" for kernel in trials))
    print("| --- |", *("--- |" for _ in trials))
    for row in counts[0]:
        print(f"| {row} |", *(f"{each[row]} |" for each in counts))
    for kernel, stored in by_kernel.items():
        for file in stored.lost_guests:
            print(f"Linux {kernel}: a guest stopped or hung, and its seeds were run again; see {file}")
    problems = [f"Linux {kernel}: {problem}" for kernel, each in trials.items() for problem in verdicts.problems(each)]
    print(*problems or ["The experiment found nothing."], sep="\n")
    return not problems


def show(kernels: Iterable[str], seed: int) -> bool:
    trials: list[verdicts.Trial] = []
    for kernel in kernels:
        run_in_a_guest(kernel, [seed], trials.append)
        print(f"Linux {kernel}\n{trials[-1].log}\n", flush=True)
    return not any(each.verdict in verdicts.FAILURES for each in trials)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m e2e.twins", description=__doc__)
    parser.add_argument("--kernel", action="append", help=f"a kernel series (default: {' and '.join(_KERNELS)})")
    parser.add_argument("--seeds", type=int, default=200, help="how many, from 0 (default: %(default)s)")
    parser.add_argument("--seed", type=int, help="run only this one, afresh, and print its script and log")
    parser.add_argument("--results", type=Path, help="where results are kept (default: below build/twins)")
    arguments = parser.parse_args()
    kernels = arguments.kernel or _KERNELS
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if arguments.seed is not None:
            return 0 if show(kernels, arguments.seed) else 1
        directory, seeds = arguments.results or results.default_directory(), range(arguments.seeds)
        by_kernel = {kernel: results.Results(directory / kernel) for kernel in kernels}
        progress.say(f"each seed's script and log go to {directory}")
        for kernel, stored in by_kernel.items():
            guest.prepare(kernel)  # What fails here is no lost guest.
            complete(kernel, seeds, stored)
        return 0 if report(seeds, by_kernel) else 1
    except LabError as error:
        print(f"lab: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


if __name__ == "__main__":
    sys.exit(main())
