"""Compares the results of side-by-side runs with the project's targets."""

import statistics
from collections.abc import Iterator

from bench.harness import figures, run_file, workloads
from bench.harness.summary import INSIDE_SLO, OURS, Results

TargetResult = tuple[str, str, bool]  # The target, what was measured, and whether it is met.
_WASTE_MINUTE = 10
_WITHOUT_AGES = ("memoffload-no-debugfs/steady", "memoffload-6.1/steady")


def verdicts(results: Results) -> Iterator[TargetResult]:
    yield steady(results)
    outside = {
        name: share for name in results.workloads if (share := results.inside_slo(f"{OURS}/{name}")) < INSIDE_SLO
    }
    yield (
        "Every workload is inside the SLO in 98% of steady-state minutes",
        ", ".join(f"{name} {share:.0%}" for name, share in outside.items()) or f"All {len(results.workloads)} are",
        not outside,
    )
    yield _against_peers(results)
    yield early_lead(results)
    yield from _real_applications(results)
    yield from (_blind_probing(results, copy) for copy in _WITHOUT_AGES if copy in results.copies)
    yield waste(results)


def steady(results: Results) -> TargetResult:
    copy = f"{OURS}/steady"
    cold = _cold_share_offloaded(results, copy, run_file.EARLY_MINUTE)
    minutes = [each for run in results.runs for each in figures.by_minute(run, copy)[: run_file.EARLY_MINUTE + 1]]
    promotions, pressure = map(max, zip(*minutes, strict=True))
    return (
        "`steady` after 5 minutes: 95% of the cold memory, inside the SLO",
        f"{cold:.0%}, with promotions of {promotions:.2%} and PSI of {pressure:.2%} in the worst minute",
        cold >= 0.95 and promotions < figures.PROMOTION_SLO and pressure < figures.PRESSURE_SLO,
    )


def _cold_share_offloaded(results: Results, copy: str, minute: int) -> float:
    return statistics.median(run.buffer_out[copy][minute] for run in results.runs) / workloads.BY_NAME["steady"].cold


def _against_peers(results: Results) -> TargetResult:
    behind = []
    for name in results.workloads:
        ours = results.median(f"{OURS}/{name}", lambda each: each.late.saved)
        best, peer = results.best_safe_peer(name, lambda each: each.late.saved)
        if ours < best:
            behind.append(f"{name} {ours:.1%} against {best:.1%} for {peer}")
    return "Saves at least as much as every peer that stays inside the SLO", "; ".join(behind) or "Yes", not behind


def early_lead(results: Results) -> TargetResult:
    leads = {}
    for name in results.workloads:
        footprint = results.runs[0].samples[f"{OURS}/{name}"][0].charged
        best, _ = results.best_safe_peer(name, lambda each: each.early.saved)
        if workloads.BY_NAME[name].cold >= footprint / 2:
            leads[name] = results.median(f"{OURS}/{name}", lambda each: each.early.saved), best
    return (
        "Three times the best of them at 5 minutes, where half is cold",
        "; ".join(
            f"{name} {ours:.1%} against {f'{best:.1%}' if best > 0 else 'nothing'}"
            for name, (ours, best) in leads.items()
        ),
        bool(leads) and all(ours >= 3 * best for ours, best in leads.values()),
    )


def _real_applications(results: Results) -> Iterator[TargetResult]:
    real = [name for name in results.workloads if workloads.BY_NAME[name].real]
    saved = {name: results.median(f"{OURS}/{name}", lambda each: each.late.saved) for name in real}
    mean = statistics.mean(saved.values())
    servers = statistics.mean(share for name, share in saved.items() if workloads.BY_NAME[name].service)
    yield "Real applications: 25% net saved on average", f"{mean:.1%}; {servers:.1%} without `files`", mean >= 0.25
    changes, met = [], True
    for name in real:
        ours, unmanaged = (results.spread(f"{who}/{name}", lambda each: each.late.p99) for who in (OURS, "none"))
        if ours and unmanaged:
            changes.append(f"{name} {ours.median / unmanaged.median - 1:+.0%}")
            met &= ours.median <= max(1.05 * unmanaged.median, unmanaged.most)
    yield "Their p99 is within 5% of no offloading, or inside its spread", ", ".join(changes), met


def _blind_probing(results: Results, copy: str) -> TargetResult:
    cold = _cold_share_offloaded(results, copy, run_file.BLIND_PROBING_MINUTE)
    minutes = (each for run in results.runs for each in figures.by_minute(run, copy)[run_file.BLIND_PROBING_MINUTE :])
    inside = statistics.mean(map(figures.is_inside, minutes))
    return (
        f"`{copy.partition('/')[0]}`: 80% of the cold memory after 10 minutes, then inside the SLO",
        f"{cold:.0%}, then inside in {inside:.0%} of minutes",
        cold >= 0.8 and inside >= INSIDE_SLO,
    )


def waste(results: Results) -> TargetResult:
    series = (run.agent[f"{OURS}/incompressible"][_WASTE_MINUTE] for run in results.runs)
    seconds = statistics.median(each["work_cpu_seconds_total"] for each in series)
    return "`incompressible`: under 1 s of CPU wasted in 10 minutes", f"{seconds:.2f} s, aging included", seconds < 1
