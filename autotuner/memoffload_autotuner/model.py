"""Replays a trace under other settings. docs/autotuner.md says what it leaves out.

The cold age is chosen as the agent chooses it, and takes effect a step later. An offloaded page stays out until it
is used, so when the cold age rises, the age of the youngest offloaded page follows only as time passes.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from memoffload.rollouts import harm
from memoffload_autotuner import traces

TAIL = harm.TAIL
_SLICES = 4
CELLS = traces.GROUPS * _SLICES
_NEVER = 1e9  # Seconds.
_MORE_THAN_ANY_MEMORY = float(1 << 44)  # Bytes. It keeps one life's running maximum out of the next.
_DROPPED_BITS = 16  # What is left of a float32 is a logarithmic bin, under 1% wide, with an edge at 1.
_BINS = 1 << 15
Numbers = tuple[float, int, float]  # Cold age, percentile and warm-up.
NumbersByRow = tuple[traces.Doubles, traces.Doubles, traces.Doubles]
Counts = npt.NDArray[np.int64]


class TimeRange(NamedTuple):
    """From `start` to before `end`."""

    start: float
    end: float


class Tally(NamedTuple):
    """Sums that add across traces. A cell is a group of pods in a slice of the time range."""

    rows: Counts  # By cell, like the next two.
    breaches: Counts
    saved: traces.Doubles
    loads: Counts  # By bin, like the next.
    rates: Counts

    @property
    def breached(self) -> float:
        return float(self.breaches.sum() / max(1, self.rows.sum()))

    @property
    def tail(self) -> float:
        """The 98th percentile of the promotion rate, as a share of the SLO."""
        return _at_tail(self.loads)

    @property
    def tail_rate(self) -> float:
        """The same as a share of the working set a minute."""
        return _at_tail(self.rates)


def total(tallies: Iterable[Tally]) -> Tally:
    sums = Tally(np.zeros(CELLS, np.int64), np.zeros(CELLS, np.int64), np.zeros(CELLS), *np.zeros((2, _BINS), np.int64))
    for tally in tallies:
        for so_far, more in zip(sums, tally, strict=True):
            np.add(so_far, more, out=so_far)
    return sums


def cold_ages(trace: traces.Trace, settings: Numbers | NumbersByRow) -> traces.Doubles:
    """The cold age of each row, or infinity where nothing may be offloaded."""
    least, percentile, warmup = settings
    chosen = trace.thresholds[(trace.reached_at <= percentile).sum(axis=0, dtype=np.uint8)]
    return np.where(trace.held | (trace.managed_seconds < warmup), np.inf, np.maximum(chosen, least))


def play(trace: traces.Trace, settings: Numbers | NumbersByRow) -> tuple[traces.Floats, traces.Floats]:
    """For each row, the bytes saved and the promotion rate as a share of its SLO."""
    in_force = np.minimum(np.roll(cold_ages(trace, settings), 1), _NEVER)
    in_force[(np.diff(trace.life, prepend=-1) != 0) | (in_force > trace.managed_seconds)] = _NEVER
    gaps = trace.life * (16 * _NEVER)  # They keep one life's running minimum out of the next.
    clock = trace.time + gaps
    youngest_out = np.minimum.accumulate(in_force - clock) + clock
    idle, load = _at_age(trace, youngest_out, trace.idle, trace.load)
    begun = youngest_out < _NEVER
    (returning,) = _at_age(trace, np.minimum.accumulate(in_force - gaps) + gaps, trace.load)
    idle = _kept_out(trace, idle * begun, returning * begun)
    share = np.minimum(1, trace.ceiling / np.maximum(idle, 1)) * begun
    return idle * share * trace.saving_ratio + trace.dropped_cache * begun, load * share


def _at_age(trace: traces.Trace, ages: traces.Doubles, *histograms: traces.Floats) -> list[traces.Floats]:
    """Each histogram's value at each row's age, interpolated between the thresholds."""
    levels = len(trace.thresholds)
    place = np.interp(np.log(ages), np.log(trace.thresholds), np.arange(levels)).astype(np.float32)
    below = np.minimum(place.astype(np.intp), levels - 2)
    weight, index = place - below.astype(np.float32), below + np.arange(len(below)) * levels
    return [flat[index] * (1 - weight) + flat[index + 1] * weight for flat in map(np.ravel, histograms)]


def _kept_out(trace: traces.Trace, idle: traces.Floats, load: traces.Floats) -> traces.Floats:
    """Memory that has left comes back only by refaulting, however far the histogram lags behind its age.

    The agent moves memory to a higher threshold only at an aging, and a long cold age makes agings rare.
    `load` is that of the lowest cold age so far. Memory with a short period has all come back before the next step,
    so the load at the age that it would have by then does not show it.
    """
    refaulted = np.cumsum(load * trace.refault_budget, dtype=np.float64) + trace.life * _MORE_THAN_ANY_MEMORY
    left = np.maximum.accumulate(idle + refaulted) - refaulted
    return np.asarray(np.maximum(idle, np.minimum(left, trace.idle[:, 0])), np.float32)


def replay(trace: traces.Trace, settings: Numbers, time_range: TimeRange) -> Tally:
    inside = (trace.time >= time_range.start) & (trace.time < time_range.end)
    saved, load = (each[inside] for each in play(trace, settings))
    part = (trace.time[inside] - time_range.start) * (_SLICES / (time_range.end - time_range.start))
    cell = part.astype(np.intp) * traces.GROUPS + trace.group[inside]
    return Tally(
        np.bincount(cell, minlength=CELLS),
        np.bincount(cell[load > 1], minlength=CELLS),
        np.bincount(cell, saved, CELLS).astype(np.float64),
        _binned(load),
        _binned(load * trace.promotion_slo[inside]),
    )


def _binned(values: traces.Floats) -> Counts:
    """A histogram of the values. Each is rounded up, so that a tail is never understated."""
    return np.bincount((np.abs(values).view(np.int32) + (1 << _DROPPED_BITS) - 1) >> _DROPPED_BITS, minlength=_BINS)


def _at_tail(counts: Counts) -> float:
    above = counts.sum() - np.cumsum(counts)
    return float(np.int32(np.argmax(above <= TAIL * counts.sum()) << _DROPPED_BITS).view(np.float32))
