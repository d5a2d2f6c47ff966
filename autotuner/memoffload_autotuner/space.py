"""The settings that a search may try: round values inside the user's bounds."""

import itertools
from collections.abc import Sequence

import numpy as np

from memoffload.api import autotune, policy, scalars
from memoffload.targets import LONGEST_SCAN_PERIOD
from memoffload_autotuner import model, traces

_COLD_AGES = tuple(60.0 * each for each in (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 90, 120, 180, 240, 360, 480))
_PERCENTILES = (50, 55, 60, 65, 70, 75, 80, 84, 87, 90, 92, 94, 95, 96, 97, 98, 99, 100)
_WARMUPS = tuple(60.0 * each for each in (0, 1, 10, 15, 20, 30, 45, 60, 90, 120, 180, 240, 480, 1440))


class SearchSpace:
    def __init__(self, bounds: policy.Bounds, current: model.Numbers) -> None:
        ages, warmups = (
            [scalars.seconds(x) for x in (each.min, each.max)] for each in (bounds.cold_age, bounds.warmup)
        )
        # A short cold age also sets the agent's clocks and histogram thresholds, so history cannot judge another one.
        sets_clocks = current[0] < LONGEST_SCAN_PERIOD
        self._axes = (
            [current[0]] if sets_clocks else _axis(_COLD_AGES, current[0], *ages),
            _axis(_PERCENTILES, current[1], bounds.percentile.min, bounds.percentile.max),
            _axis(_WARMUPS, current[2], *warmups),
        )
        self.points: list[model.Numbers] = [
            (cold_age, int(percentile), warmup) for cold_age, percentile, warmup in itertools.product(*self._axes)
        ]

    def coordinates(self, points: Sequence[model.Numbers]) -> traces.Doubles:
        """From 0 to 1 along each axis, by rank."""
        columns = zip(np.array(points).T, self._axes, strict=True)
        return np.column_stack([np.interp(values, axis, np.linspace(0, 1, len(axis))) for values, axis in columns])


def settings_at(point: model.Numbers) -> autotune.TunedSettings:
    cold_age, warmup = map(scalars.format_duration, (point[0], point[2]))
    return autotune.TunedSettings(cold_age=cold_age, percentile=point[1], warmup=warmup)


def _axis(usual: Sequence[float], current: float, least: float, most: float) -> list[float]:
    return sorted({value for value in (*usual, current, least, most) if least <= value <= most})
