"""Turns running totals into the three rates that have SLOs."""

from collections import deque
from typing import NamedTuple

from memoffload.control import inputs

MINUTE = 60.0


class Harm(NamedTuple):
    memory_pressure: float
    io_pressure: float
    promoted: inputs.Amount  # A minute.


class Window:
    """The last minute of samples."""

    def __init__(self) -> None:
        self._samples: deque[inputs.Sample] = deque()

    @property
    def latest(self) -> inputs.Sample | None:
        return self._samples[-1] if self._samples else None

    @property
    def seconds(self) -> float:
        return self._samples[-1].time - self._samples[0].time if self._samples else 0.0

    def add(self, sample: inputs.Sample) -> Harm | None:
        """None until two samples agree: a total that ran backwards starts the window again."""
        previous = self.latest
        if previous is None or not _follows(previous, sample):
            self._samples = deque([sample])
            return None
        self._samples.append(sample)
        while self._samples[1].time <= sample.time - MINUTE:
            self._samples.popleft()
        first = self._samples[0]
        # The minute's average remembers a stall, and the last interval sees a new one at once.
        spans = [(start, sample.time - start.time) for start in (first, previous)]
        minutes = max(1.0, (sample.time - first.time) / MINUTE)
        return Harm(
            max((sample.memory_stall - start.memory_stall) / span for start, span in spans),
            max((sample.io_stall - start.io_stall) / span for start, span in spans),
            inputs.Amount(
                round((sample.promoted_anon - first.promoted_anon) / minutes),
                round((sample.promoted_file - first.promoted_file) / minutes),
            ),
        )


def _follows(previous: inputs.Sample, sample: inputs.Sample) -> bool:
    return (
        sample.time > previous.time
        and sample.memory_stall >= previous.memory_stall
        and sample.io_stall >= previous.io_stall
        and sample.promoted_anon >= previous.promoted_anon
        and sample.promoted_file >= previous.promoted_file
    )
