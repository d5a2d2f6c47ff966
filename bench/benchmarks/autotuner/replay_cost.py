"""Measures the time of one replay and the memory of a whole search, on large synthetic fleets, without Prometheus."""

import multiprocessing
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor

from bench.benchmarks.autotuner import search_quality
from e2e.lab import progress
from e2e.support import synthetic_fleet
from memoffload_autotuner import study, trace_store
from tools.generate import table

_FLEETS = ((10_000, True), (100_000, False))  # The number of containers, and whether to run a whole search.
_MAX_SECONDS = 5 / 10_000  # The target for one container's replay.
_MAX_MIB = 2048
_REPLAYS = 3


def tables() -> dict[str, str]:
    rows = []
    for containers, whole in _FLEETS:
        with (
            progress.step(f"replaying a week of {containers} containers"),
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh,
        ):
            seconds, mib = fresh.submit(_measure, containers, whole).result()
        met = seconds < _MAX_SECONDS * containers and mib < _MAX_MIB
        rows.append((f"{containers:,}", f"{seconds:.1f}", f"{mib:.0f}", "yes" if met else "**no**"))
    return {"replay": table(("containers", "seconds a candidate", "peak resident MiB", "inside its targets"), rows)}


def _measure(containers: int, whole: bool) -> tuple[float, float]:
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    steps = synthetic_fleet.days(7)
    with trace_store.opened() as traces:
        for trace in synthetic_fleet.in_traces(synthetic_fleet.jobs(containers, steps, 0), steps):
            traces.add(trace)
        searched, held_out = study.split(traces, steps.times)
        started = time.perf_counter()
        for _ in range(_REPLAYS):
            searched.evaluate(search_quality.QUESTION.current.numbers)
        seconds = (time.perf_counter() - started) / _REPLAYS
        if whole:
            study.conclude(search_quality.QUESTION, searched, held_out)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
