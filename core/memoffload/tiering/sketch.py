"""Which parts of a container's memory are in far memory, in a few digits, for the warm start of a sibling.

Addresses differ between replicas, so the memory is cut into equal slots by position, and each slot has one digit.
"""

from collections.abc import Iterator, Sequence

from memoffload.profiles import SKETCH_SLOTS
from memoffload.tiering.regions import Region

_MAX_DIGIT = 9
_ROUNDING = 0.5  # What rounding may have taken off a digit.


def draw(regions: Sequence[Region]) -> str:
    """Each digit says how many ninths of its slot were demoted as whole regions."""
    sizes, far = [0] * SKETCH_SLOTS, [0] * SKETCH_SLOTS
    for slot, region in _slots(regions):
        sizes[slot] += region.dram + region.far
        far[slot] += 0 if region.dram else region.far
    return "".join(str(round(_MAX_DIGIT * demoted / max(size, 1))) for size, demoted in zip(sizes, far, strict=True))


def matching_regions(digits: str, regions: Sequence[Region], idle_for: float) -> set[Region]:
    """The regions that have been idle for that long, up to the share of their slot that the sibling has demoted."""
    slots, allowed, found = list(_slots(regions)), [0.0] * SKETCH_SLOTS, set()
    for slot, region in slots:
        ninths = int(digits[slot])
        allowed[slot] += (region.dram + region.far) * (ninths + _ROUNDING if ninths else 0) / _MAX_DIGIT - region.far
    for slot, region in slots:
        if region.rank.idle >= idle_for and 0 < region.dram <= allowed[slot]:
            allowed[slot] -= region.dram
            found.add(region)
    return found


def _slots(regions: Sequence[Region]) -> Iterator[tuple[int, Region]]:
    total, passed = sum(each.dram + each.far for each in regions), 0
    for region in regions:
        yield min(SKETCH_SLOTS * passed // max(total, 1), SKETCH_SLOTS - 1), region
        passed += region.dram + region.far
