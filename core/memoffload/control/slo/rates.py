"""Turns the kernel's running totals into the three rates that have SLOs."""

from collections import deque
from typing import NamedTuple

from memoffload.control.observations import Amount, Sample
from memoffload.targets import Targets
from memoffload.units import MINUTE


class SloLoads(NamedTuple):
    """Each rate as a share of its SLO, so that 1 is a breach."""

    memory_pressure: float
    io_pressure: float
    refaults: float


class SloRates(NamedTuple):
    memory_pressure: float  # The share of time stalled.
    io_pressure: float
    refaults: Amount  # Bytes in the last minute.

    def loads(self, targets: Targets, working_set: int) -> SloLoads:
        return SloLoads(
            self.memory_pressure / targets.memory_pressure,
            self.io_pressure / targets.io_pressure,
            sum(self.refaults) / working_set / targets.promotion_rate,
        )


class RateWindow:
    """The last minute of samples."""

    def __init__(self, longest_gap: float) -> None:
        self._longest_gap = longest_gap
        self._samples: deque[Sample] = deque()

    @property
    def latest(self) -> Sample | None:
        return self._samples[-1] if self._samples else None

    @property
    def seconds(self) -> float:
        return self._samples[-1].time - self._samples[0].time if self._samples else 0.0

    def add(self, sample: Sample) -> SloRates | None:
        """None until there are two samples. A long gap, or a total that ran backwards, starts the window again."""
        previous = self.latest
        if previous is None or not _follows(previous, sample) or sample.time - previous.time > self._longest_gap:
            self._samples = deque([sample])
            return None
        self._samples.append(sample)
        while self._samples[1].time <= sample.time - MINUTE:
            self._samples.popleft()
        first = self._samples[0]
        # Pressure is the worse of two averages: the minute's remembers a stall, and the last tick's sees a new one.
        spans = [(start, sample.time - start.time) for start in (first, previous)]
        minutes = max(1.0, (sample.time - first.time) / MINUTE)
        return SloRates(
            max((sample.memory_stall - start.memory_stall) / span for start, span in spans),
            max((sample.io_stall - start.io_stall) / span for start, span in spans),
            Amount(
                round((sample.refault_anon - first.refault_anon) / minutes),
                round((sample.refault_file - first.refault_file) / minutes),
            ),
        )


def _follows(previous: Sample, sample: Sample) -> bool:
    return (
        sample.time > previous.time
        and sample.memory_stall >= previous.memory_stall
        and sample.io_stall >= previous.io_stall
        and sample.refault_anon >= previous.refault_anon
        and sample.refault_file >= previous.refault_file
    )
