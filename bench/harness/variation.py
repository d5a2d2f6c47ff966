"""The median and the range of a figure over several runs."""

import statistics
from collections.abc import Iterable
from typing import NamedTuple


class Spread(NamedTuple):
    median: float
    least: float
    most: float

    @classmethod
    def of(cls, values: Iterable[float | None]) -> "Spread | None":
        known = [value for value in values if value is not None]
        return cls(statistics.median(known), min(known), max(known)) if known else None

    def text(self, scale: float = 100, digits: int = 0) -> str:
        median, least, most = (f"{value * scale:z.{digits}f}" for value in self)
        return median if least == most else f"{median} ({least}-{most})"
