"""Divides one DRAM budget among containers as if they were one cache: the most popular memory gets it, wherever."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

from memoffload.profiles import POPULARITY_LEVELS
from memoffload.tiering import multiqueue
from memoffload.tiering.regions import Region

# A container's bytes at each level of popularity. Level 0 is idle, and each level has twice the rate of the one before.
Curve = Sequence[int]
Key = TypeVar("Key")
_LOWEST_RATE = 1 / 64  # Accesses of a page a second, at level 1.
_TOLERANCE = 0.1  # An earlier share is kept while it is within this fraction of the right one.
_MAX_CUT = _TOLERANCE / 2  # How far below the right share one may be cut to pay for those that were kept.


def curve(regions: Sequence[Region], total: int, min_resident: int) -> tuple[int, ...]:
    """The top level is what stays in DRAM in any case: written regions, what no region covers, and `minResident`."""
    levels = [0] * POPULARITY_LEVELS
    for region in regions:
        if not region.often_written:
            levels[0 if region.rank.queue == multiqueue.VICTIMS else _level(region.rank.rate)] += (
                region.dram or region.far
            )
            levels[0] += region.far if region.dram else 0
    levels[-1] = max(0, total - sum(levels))
    for level in reversed(range(POPULARITY_LEVELS - 1)):
        moved_up = max(0, min(levels[level], min_resident - levels[-1]))
        levels[level], levels[-1] = levels[level] - moved_up, levels[-1] + moved_up
    return tuple(levels)


def _level(rate: float) -> int:
    return min(1 + int(math.log2(max(rate / _LOWEST_RATE, 1))), POPULARITY_LEVELS - 2)


def accesses(levels: Curve) -> float:
    """An estimate of the container's accesses, in bytes of pages used a second, without the top level."""
    return sum(size * _LOWEST_RATE * 2**level for level, size in enumerate(levels[1:-1]))


def divide(budget: int, curves: Mapping[Key, Curve], earlier: Mapping[Key, int]) -> dict[Key, int]:
    """Earlier shares are kept while they are nearly right, since a change costs an API write and migrations."""
    shares, left = dict.fromkeys(curves, 0), budget
    for level in reversed(range(POPULARITY_LEVELS)):
        sizes = {key: each[level] for key, each in curves.items() if level < len(each)}
        given = min(left, wanted := sum(sizes.values()))
        for key, size in sizes.items():
            shares[key] += size * given // max(wanted, 1)
        left -= given
    shares = {key: share + left // len(shares) for key, share in shares.items()}
    close = (
        key for key in shares.keys() & earlier.keys() if abs(earlier[key] - shares[key]) <= shares[key] * _TOLERANCE
    )
    kept = shares | {key: earlier[key] for key in close}
    # The excess is taken from as few containers as possible, so that one new replica does not change every share.
    excess = sum(kept.values()) - budget
    for key in sorted(kept, key=lambda key: shares[key] - kept[key]):
        cut = max(0, min(excess, kept[key] - math.ceil(shares[key] * (1 - _MAX_CUT))))
        kept[key], excess = kept[key] - cut, excess - cut
    return kept
