"""The most that a controller could save at each promotion rate, if it knew every access of a synthetic workload."""

from bench.harness import figures, workloads
from bench.harness.summary import Results


def curve(results: Results, workload: workloads.Workload) -> list[tuple[float, float]]:
    """Pairs of a promotion rate and a net saving. The interpreter's pages count as idle, so it errs upwards."""
    run = results.runs[0]
    footprint, used = run.samples[f"none/{workload.name}"][0].charged, figures.working_set(run, workload.name)
    # The copy with the most out shows best how well the workload's pages compress.
    ends = (samples[-1] for copy, samples in run.samples.items() if copy.endswith(f"/{workload.name}"))
    most = max(ends, key=lambda each: each.offloaded)
    if most.offloaded < workload.cold / 2:
        return []
    net = 1 - most.zswap_pool / most.offloaded
    out, refaults = footprint - sum(size for size, _ in workload.used), 0.0
    points = [(0.0, out * net / footprint)]
    # A page that leaves again after each use refaults once in each interval, so the longest intervals go first.
    for size, seconds in sorted(workload.used, key=lambda group: -group[1]):
        out, refaults = out + size, refaults + size * 60 / seconds
        points.append((refaults / used, out * net / footprint))
    return points
