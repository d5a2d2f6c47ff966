"""How a simulated container uses its memory."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Pages:
    """Used every `period` seconds, or at random with a mean gap of `gap`, or never. Also once at each time in `at`."""

    mib: float
    period: float = math.inf
    gap: float = math.inf
    phase: float = 0
    at: tuple[float, ...] = ()
    during: tuple[float, float] = (0, math.inf)  # It is used only between these times.
    file: bool = False
    huge: bool = False
    forked: float = math.inf  # The period of a child that reads it and exits, which leaves no accessed bit behind.
    compressible: bool = True
    part: int = 0  # Groups with the same number are interleaved, and lower numbers were allocated first.


def hot(mib: float, part: int = 0, *, huge: bool = False) -> Pages:
    return Pages(mib, period=1, part=part, huge=huge)


def zipf_tail(mib: float, shortest: float, longest: float, part: int = 0) -> list[Pages]:
    """Each doubling of the mean gap holds as much memory."""
    return [Pages(mib / 16, gap=float(gap), part=part) for gap in np.geomspace(shortest, longest, 16)]
