"""A container's placement in a few digits, by position in its memory, since addresses differ between replicas."""

from collections.abc import Iterator, Sequence

from memoffload.profiles import SKETCH_SLOTS
from memoffload.tiering.regions import Region

_FULL = 9


def draw(regions: Sequence[Region]) -> str:
    """Each digit is the ninths of one slot that have sunk as whole regions."""
    sizes, far = [0] * SKETCH_SLOTS, [0] * SKETCH_SLOTS
    for slot, region in _slots(regions):
        sizes[slot] += region.near + region.far
        far[slot] += 0 if region.near else region.far
    return "".join(str(round(_FULL * sunk / max(size, 1))) for size, sunk in zip(sizes, far, strict=True))


def vouched_for(sketch: str, regions: Sequence[Region], idle_for: float) -> set[Region]:
    """The regions that have been idle here too, up to what the sketch has sunk at their place."""
    slots, quotas, found = list(_slots(regions)), [0.0] * SKETCH_SLOTS, set()
    for slot, region in slots:
        ninths = int(sketch[slot])
        quotas[slot] += (region.near + region.far) * (ninths + 0.5 if ninths else 0) / _FULL - region.far
    for slot, region in slots:
        if region.rank.idle >= idle_for and 0 < region.near <= quotas[slot]:
            quotas[slot] -= region.near
            found.add(region)
    return found


def _slots(regions: Sequence[Region]) -> Iterator[tuple[int, Region]]:
    total, passed = sum(each.near + each.far for each in regions), 0
    for region in regions:
        yield min(SKETCH_SLOTS * passed // max(total, 1), SKETCH_SLOTS - 1), region
        passed += region.near + region.far
