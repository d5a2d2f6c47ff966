"""Compares the results of runs with the project's targets. A target whose copies were not run is left out."""

import statistics
from collections.abc import Iterator

from bench.harness import controllers, run_file, workloads
from bench.harness.summary import OURS, Results

TargetResult = tuple[str, str, bool]  # The target, what was measured, and whether it is met.
_WASTE_MINUTE = 10
_COLD_SHARES = {"periodic": 0.9, "huge-pages": 0.8}


def of_ours(results: Results) -> Iterator[TargetResult]:
    yield from _services(results)
    yield from _steady(results, OURS, run_file.EARLY_MINUTE, 0.98)
    yield from _synthetic(results)
    inside = {each.name: results.minutes_inside(f"{OURS}/{each.name}") for each in results.workloads}
    outside = ", ".join(f"{name} {share:.1%}" for name, share in inside.items() if share < 0.99)
    yield "Every workload is inside the SLO in 99% of its minutes", outside or f"All {len(inside)} are", not outside
    yield _spare_cpu(results)


def of_the_contest(results: Results) -> Iterator[TargetResult]:
    yield from (_against_peers(results, each.name) for each in (controllers.DEFAULT, controllers.WITHOUT_RIGHTS))
    for blind in ("memoffload-no-debugfs", "memoffload-6.1"):
        yield from _steady(results, blind, run_file.BLIND_PROBING_MINUTE, 0.8)
    yield _spare_cpu(results)


def _spare_cpu(results: Results) -> TargetResult:
    idle = [share for run in results.runs for share in run.idle_cpu]
    return (
        "The guest has CPU to spare: a tenth is idle in every minute",
        f"{statistics.median(idle):.0%} in the median minute, and {min(idle):.0%} in the busiest",
        min(idle) >= 0.1,
    )


def _services(results: Results) -> Iterator[TargetResult]:
    services = [each for each in results.workloads if each.kind is workloads.Kind.SERVICE]
    saved = {each: results.median(f"{OURS}/{each.name}", lambda copy: copy.safely_saved) for each in services}
    if saved.keys() >= set(workloads.RUNTIMES):
        mean = statistics.mean(saved[each] for each in workloads.RUNTIMES)
        yield (
            f"{', '.join(f'`{each.name}`' for each in workloads.RUNTIMES)}: 35% saved on average",
            f"{mean:.1%}, and {statistics.mean(saved.values()):.1%} over all {len(saved)} services",
            mean >= 0.35,
        )
    with_idle_heap = [each.name for each in services if each.cold]
    if runs := [(run.safely_saved, name) for name in with_idle_heap for run in results.copies[f"{OURS}/{name}"]]:
        least, name = min(runs)
        yield (
            "Each service with a mostly idle heap: 15% in every run",
            f"{least:.1%} at worst, for {name}",
            least >= 0.15,
        )


def _steady(results: Results, controller: str, minute: int, least: float) -> Iterator[TargetResult]:
    """Its swapped data is read from smaps, so that the interpreter's idle pages do not count."""
    if (copy := f"{controller}/steady") in results.copies:
        out = statistics.median(run.buffer_out[copy][minute] for run in results.runs)
        share = out / workloads.BY_NAME["steady"].cold
        yield (
            f"`{copy}`: {least:.0%} of the cold memory after {minute} minutes",
            f"{share:.0%}",
            round(share, 2) >= least,
        )


def _synthetic(results: Results) -> Iterator[TargetResult]:
    for name, least in _COLD_SHARES.items():
        if (copy := f"{OURS}/{name}") in results.copies:
            share = results.median(copy, lambda each: each.cold_offloaded)
            yield f"`{name}`: {least:.0%} of the cold memory", f"{share:.0%}", share >= least
    if (copy := f"{OURS}/incompressible") in results.copies:
        seconds = statistics.median(run.agent[copy][_WASTE_MINUTE]["work_cpu_seconds_total"] for run in results.runs)
        yield "`incompressible`: under 1 s of CPU wasted in 10 minutes", f"{seconds:.2f} s, aging included", seconds < 1


def _against_peers(results: Results, ours: str) -> TargetResult:
    behind = []
    for workload in results.workloads:
        saved = {
            each: results.median(f"{each.name}/{workload.name}", lambda copy: copy.safely_saved)
            for each in results.controllers
        }
        own = results.median(f"{ours}/{workload.name}", lambda copy: copy.safely_saved)
        best = max((each for each in saved if each.is_peer), key=saved.__getitem__)
        if own < saved[best]:
            behind.append(f"{workload.name} {own:.1%} against {saved[best]:.1%} for {best.name}")
    return f"`{ours}` is never behind a peer", "; ".join(behind) or "It is not", not behind
