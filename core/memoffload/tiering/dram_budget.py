"""Divides one DRAM budget among containers as if they were one cache: the most popular memory gets it, wherever."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

from memoffload.profiles import POPULARITY_LEVELS
from memoffload.tiering import multiqueue
from memoffload.tiering.regions import Region

Curve = Sequence[int]  # Bytes at each level of popularity, from idle upwards. Each level is twice the one before.
Key = TypeVar("Key")
_LEAST_RATE = 1 / 64
_NOTABLE = 0.1


def curve(regions: Sequence[Region], total: int, min_resident: int) -> tuple[int, ...]:
    """The top level is what stays in DRAM in any case: written regions, what no region covers, and `minResident`."""
    levels = [0] * POPULARITY_LEVELS
    for region in regions:
        if not region.often_written:
            levels[0 if region.rank.queue == multiqueue.VICTIMS else _level(region.rank.rate)] += (
                region.near or region.far
            )
            levels[0] += region.far if region.near else 0
    levels[-1] = max(0, total - sum(levels))
    for level in reversed(range(POPULARITY_LEVELS - 1)):
        raised = max(0, min(levels[level], min_resident - levels[-1]))
        levels[level], levels[-1] = levels[level] - raised, levels[-1] + raised
    return tuple(levels)


def _level(rate: float) -> int:
    return min(1 + int(math.log2(max(rate / _LEAST_RATE, 1))), POPULARITY_LEVELS - 2)


def accesses(levels: Curve) -> float:
    return sum(size * _LEAST_RATE * 2**level for level, size in enumerate(levels[1:-1]))


def divide(budget: int, curves: Mapping[Key, Curve], earlier: Mapping[Key, int]) -> dict[Key, int]:
    """The earlier shares stand while they are nearly right, since each change is a write and a migration."""
    shares, left = dict.fromkeys(curves, 0), budget
    for level in reversed(range(POPULARITY_LEVELS)):
        sizes = {key: each[level] for key, each in curves.items() if level < len(each)}
        given = min(left, wanted := sum(sizes.values()))
        for key, size in sizes.items():
            shares[key] += size * given // max(wanted, 1)
        left -= given
    shares = {key: share + left // len(shares) for key, share in shares.items()}
    near = (key for key in shares.keys() & earlier.keys() if abs(earlier[key] - shares[key]) <= shares[key] * _NOTABLE)
    kept = shares | {key: earlier[key] for key in near}
    # A few give more than their due, so that one new replica does not change every share.
    excess = sum(kept.values()) - budget
    for key in sorted(kept, key=lambda key: shares[key] - kept[key]):
        cut = max(0, min(excess, kept[key] - math.ceil(shares[key] * (1 - _NOTABLE / 2))))
        kept[key], excess = kept[key] - cut, excess - cut
    return kept
