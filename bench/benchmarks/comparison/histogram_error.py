"""Compares the agent's idle-age histograms with the true ones, on a workload whose access intervals are known."""

from collections.abc import Iterator, Sequence

from bench.harness import run_file, workloads
from bench.harness.variation import Spread
from e2e.support.evidence import MIB

COPY = f"memoffload-observe/{workloads.GRADED.name}"
HEADINGS = ("idle for", "true MiB", "reported MiB", "true promotions, MiB a minute", "reported promotions")
_THRESHOLDS = (120, 240, 480, 960)


def truth(threshold: float) -> tuple[float, float]:
    """The true idle bytes and refaults a minute. Pages that are read every T seconds have ages spread from 0 to T."""
    slower = [(size, seconds) for size, seconds in workloads.GRADED.used if seconds > threshold]
    idle = workloads.GRADED.cold + sum(size * (1 - threshold / seconds) for size, seconds in slower)
    return idle, sum(size * 60 / seconds for size, seconds in slower)


def rows(runs: Sequence[run_file.RunRecord]) -> Iterator[tuple[str, ...]]:
    def reported(series: str, scale: float) -> str:
        spread = Spread.of(run.agent[COPY][-1].get(series) for run in runs)
        return spread.text(scale / MIB, 1) if spread else ""

    for threshold in _THRESHOLDS:
        idle, refaults = truth(threshold)
        yield (
            f"{threshold // 60} min",
            f"{idle / MIB:.1f}",
            reported(f"idle_bytes:{threshold}", 1),
            f"{refaults / MIB:.1f}",
            reported(f"idle_promotion_bytes_per_second:{threshold}", 60),
        )
