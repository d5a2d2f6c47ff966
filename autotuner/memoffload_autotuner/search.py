"""A constrained Gaussian-process bandit: one regressor for the saving, and one for the breaches of the SLO."""

import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special
from sklearn import exceptions, gaussian_process
from sklearn.gaussian_process import kernels

from memoffload_autotuner import model, traces
from memoffload_autotuner.space import SearchSpace

EVALUATIONS = 40
# The best settings lie at the edge of the SLO, so without a margin half of them would be over it on other days.
MOST_BREACHED = 0.85 * model.TAIL
_SPREAD = 8
_AS_GOOD = 0.999
_FEW_BREACHES = model.TAIL / 10  # The regression does not tell apart shares of breaches below this.


class Score(NamedTuple):
    saved: float  # Bytes, on average over time.
    breached: float  # The share of rows in which the promotion rate is over its SLO.
    tail: float  # The 98th percentile of the promotion rate, as a share of its SLO.

    @property
    def feasible(self) -> bool:
        return self.breached <= MOST_BREACHED


Tried = dict[model.Numbers, Score]
Evaluate = Callable[[model.Numbers], Score]


def best(tried: Mapping[model.Numbers, Score]) -> model.Numbers | None:
    return max((each for each in tried if tried[each].feasible), key=lambda each: tried[each].saved, default=None)


def run(
    space: SearchSpace, current: model.Numbers, evaluate: Evaluate, evaluations: int = EVALUATIONS, seed: int = 0
) -> tuple[model.Numbers | None, Tried]:
    """The best settings that are inside the SLO, if any is, and all that were tried."""
    tried: Tried = {}
    points = space.points
    if not points:
        return None, tried
    places, untried = space.coordinates(points), np.ones(len(points), bool)
    random = np.random.default_rng(seed)
    corners = [*space.coordinates([current]), np.ones(3), np.zeros(3)]
    strata = (np.array([random.permutation(_SPREAD) for _ in range(3)]).T + 0.5) / _SPREAD
    starts = [*corners, *strata]
    while len(tried) < evaluations - len(current) and untried.any():
        if len(tried) < len(starts):
            acquisition = -np.linalg.norm(places - starts[len(tried)], axis=1)
        else:
            acquisition = _acquisition(space.coordinates(list(tried)), tried, places)
        index = int(np.argmax(np.where(untried, acquisition, -np.inf)))
        untried[index], tried[points[index]] = False, evaluate(points[index])
    found = best(tried)
    return found and _least_changed(found, current, set(points), tried, evaluate), tried


def _acquisition(seen: traces.Doubles, tried: Tried, places: traces.Doubles) -> traces.Doubles:
    """The expected improvement, times the chance of being inside the SLO."""
    saved, breached, _ = np.array(list(tried.values())).T
    mean, deviation = _regress(seen, np.log(breached + _FEW_BREACHES), places)
    inside: traces.Doubles = special.ndtr((np.log(MOST_BREACHED + _FEW_BREACHES) - mean) / deviation)
    if (incumbent := best(tried)) is None:
        return inside
    mean, deviation = _regress(seen, saved, places)
    lead = (mean - tried[incumbent].saved) / deviation
    improvement: traces.Doubles = deviation * (lead * special.ndtr(lead) + np.exp(-(lead**2) / 2) / np.sqrt(2 * np.pi))
    return improvement * inside


def _regress(seen: traces.Doubles, values: traces.Doubles, places: traces.Doubles) -> tuple[traces.Doubles, ...]:
    kernel = kernels.ConstantKernel(1, (0.1, 100)) * kernels.Matern([0.5] * 3, (0.1, 10), nu=2.5)
    regressor = gaussian_process.GaussianProcessRegressor(kernel, alpha=1e-5, normalize_y=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", exceptions.ConvergenceWarning)  # A setting with no effect has no length scale.
        regressor.fit(seen, values)
    mean, deviation = regressor.predict(places, return_std=True)
    return mean, np.maximum(deviation, 1e-9)


def _least_changed(
    found: model.Numbers, current: model.Numbers, allowed: set[model.Numbers], tried: Tried, evaluate: Evaluate
) -> model.Numbers:
    """Puts back each setting whose change gains nothing."""
    enough = tried[found].saved * _AS_GOOD
    for axis in range(len(current)):
        cold_age, percentile, warmup = (current[each] if each == axis else found[each] for each in range(len(current)))
        if (nearer := (cold_age, int(percentile), warmup)) in allowed:
            tried[nearer] = tried.get(nearer) or evaluate(nearer)
            if tried[nearer].feasible and tried[nearer].saved >= enough:
                found = nearer
    return found
