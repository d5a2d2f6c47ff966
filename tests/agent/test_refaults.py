"""Which of the refaults that the kernel counts for a container are its own."""

import math
from dataclasses import replace

import pytest

from memoffload.units import PAGE
from memoffload_agent.container.refaults import OwnRefaults
from memoffload_agent.kernel.usage import Usage

BEFORE = Usage(*[1000 * PAGE] * 9)


@pytest.mark.parametrize(
    ("change", "own"),
    [
        pytest.param({"swap_cached": 800 * PAGE}, 0, id="a neighbour's readahead"),
        pytest.param({"reclaimed": 800 * PAGE}, 0, id="the same, reclaimed again"),
        pytest.param({"swap_cached": 800 * PAGE, "major_faults": 100}, 800, id="its own readahead"),
        pytest.param({"swap_cached": 800 * PAGE, "major_faults": 10}, 80, id="both"),
        pytest.param({"shared": 800 * PAGE, "swap_cached": 800 * PAGE}, 800, id="a read of a tmpfs file"),
        pytest.param({}, 800, id="no sign either way"),
    ],
)
def test_of_800_refaults(change, own):
    refaults = OwnRefaults()
    assert refaults.correct(BEFORE, 8 * PAGE, -math.inf, 0).refault_anon == 0
    grown = {name: getattr(BEFORE, name) + more for name, more in (change | {"refault_anon": 800 * PAGE}).items()}
    assert refaults.correct(replace(BEFORE, **grown), 8 * PAGE, -math.inf, 6).refault_anon == own * PAGE


@pytest.mark.parametrize(
    ("faults", "gone", "file_refaults", "own"),
    [(800, 800, 0, 800), (0, 800, 0, 0), (800, 0, 0, 0), (800, 800, 300, 500)],
    ids=["read back", "freed", "a file was read", "both"],
)
def test_where_the_kernel_misses_refaults_major_faults_show_them(faults, gone, file_refaults, own):
    refaults, before = OwnRefaults(), replace(BEFORE, swap_cached=0, zswapped=0)
    refault_file = before.refault_file + file_refaults * PAGE
    after = replace(before, swap=before.swap - gone * PAGE, major_faults=faults, refault_file=refault_file)
    counts = [refaults.correct(each, PAGE, -math.inf, 0, undercounted=True).refault_anon for each in (before, after)]
    assert (counts, refaults.returned) == ([0, own * PAGE], own * PAGE)
