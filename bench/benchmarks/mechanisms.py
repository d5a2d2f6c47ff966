"""Switches each of the controller's mechanisms off in turn, and runs every simulated workload without it."""

import dataclasses
import statistics
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any
from unittest import mock

from bench.simulator import scenarios, simulation
from memoffload.control import file_cache
from memoffload.control.idle import estimator
from memoffload.control.parameters import DEFAULTS
from memoffload.control.sources import mglru
from tools.generate import table

_SEEDS = 3
_NEVER = 1e12
# A key is a field of `Parameters`. A pair is an object and its attribute, for a mechanism that has no number.
Change = Mapping[str | tuple[object, str], Any]


def _without(constraint: str) -> Change:
    return {(scenarios, "CONSTRAINTS"): simulation.CONSTRAINTS._replace(**{constraint: False})}


_OFF: dict[str, Change] = {
    "nothing": {},
    "the shorter first interval": {"first_short_interval": 1},
    "an aging's wait for reclaim": {"longest_aging_delay_periods": -_NEVER},
    "the oldest generation's reserve": {"generation_reserve": 0},
    "the percentile": {(simulation, "TARGETS"): dataclasses.replace(simulation.TARGETS, percentile=0)},
    "the hold after a burst": {"burst_share": _NEVER, "small_burst_budgets": _NEVER},
    "the hold after a small burst": {"small_burst_budgets": _NEVER},
    "the hold after a burst in RAM": {"burst_idle_share": _NEVER},
    "the renewal of a hold": {"hold_renewal_share": _NEVER},
    "the longer hold after one that failed": {"failed_hold_to_age": DEFAULTS.hold_to_age},
    "the scan after a first burst": {(mglru.MglruSource, "_follow_burst"): lambda *_: None},
    "raising the cold age only for later memory": {
        (estimator.IdleEstimator, "cold_age_of_the_scan"): property(lambda self: self.cold_age)
    },
    "the setpoint's margins": {"setpoint_share": 1, "setpoint_deviations": 0},
    "the ramp": {"first_round_share": 1, "steps_per_round": 1},
    "passing over": _without("passing_over"),
    "leaving a scan with little to gain": {"least_gain": 0},
    "splitting huge pages": _without("splitting"),
    "the back-off after refaults": {"refaulted_periods": 0, "rare_periods": 0},
    "no back-off where most stays out": {"ineffective_share": 1 / _NEVER},
    "the cost of dropped cache": {(file_cache.FileCache, "read_back_rate"): 0.0},
    "the hold on cache in use": {"cache_hold_periods": 0, "cache_hold_to_absence": 0},
    "blind probing's half budget": {"blind_budget_share": 1},
    "blind probing's wait for accessed bits": {"blind_scan_share": _NEVER},
}


def tables() -> dict[str, str]:
    with ProcessPoolExecutor() as executor:
        results = dict(zip(_OFF, executor.map(_run, _OFF), strict=True))
    headings = ("switched off", "out of RAM, %", "minutes outside the SLO", "the workload that loses most")
    return {"mechanisms": table(headings, _rows(results))}


def _run(mechanism: str) -> dict[str, tuple[float, float]]:
    """For each workload, the mean percentage that is out and the minutes outside the SLO."""
    change = _OFF[mechanism]
    parameters = dataclasses.replace(DEFAULTS, **{key: value for key, value in change.items() if isinstance(key, str)})
    with ExitStack() as stack:
        for key, value in change.items():
            if isinstance(key, tuple):
                stack.enter_context(mock.patch.object(*key, value))
        scores = {
            name: [scenarios.score(each, n, parameters) for n in range(_SEEDS)] for name, each in scenarios.ALL.items()
        }
    return {
        name: (100 * statistics.mean(run.mean for run in runs), sum(run.minutes_outside for run in runs))
        for name, runs in scores.items()
    }


def _rows(results: Mapping[str, Mapping[str, tuple[float, float]]]) -> Iterator[tuple[str, ...]]:
    usual = results["nothing"]
    for mechanism, found in results.items():
        # A point of saving and a minute outside the SLO weigh the same, only for the choice of this example.
        losses = {name: (usual[name][0] - out, outside - usual[name][1]) for name, (out, outside) in found.items()}
        name, (points, minutes) = max(losses.items(), key=lambda each: max(each[1]))
        loss = f"{points:.0f} points less" if points > minutes else f"{minutes:.0f} minutes more"
        outs, outside = zip(*found.values(), strict=True)
        yield (
            mechanism,
            f"{statistics.mean(outs):.1f}",
            str(sum(outside)),
            f"{name}: {loss}" * (max(points, minutes) >= 1),
        )
