import pytest

from memoffload.arbiter import usable_tiers
from memoffload.tiers import SWAP_TIERS

ZSWAP, SWAP = SWAP_TIERS


@pytest.mark.parametrize(
    ("wanted", "blocked_by", "can_disable_writeback", "chosen", "problem"),
    [
        ([ZSWAP], {}, True, (ZSWAP,), None),
        ([ZSWAP], {ZSWAP: "off"}, True, (), "file cache only: off"),
        ([ZSWAP], {}, False, (), "file cache only: this kernel has no memory.zswap.writeback"),
        ([ZSWAP, SWAP], {}, False, (ZSWAP, SWAP), None),
        ([ZSWAP, SWAP], {ZSWAP: "off"}, True, (SWAP,), "using Swap: off"),
        ([SWAP, ZSWAP], {}, True, (SWAP, ZSWAP), None),
        ([SWAP, ZSWAP], {ZSWAP: "off"}, True, (SWAP,), None),
        ([SWAP, ZSWAP], {SWAP: "forbidden"}, True, (ZSWAP,), "using Zswap: forbidden"),
        ([SWAP, ZSWAP], {SWAP: "forbidden"}, False, (), "file cache only: forbidden; this kernel"),
        ([], {ZSWAP: "off"}, True, (), None),
    ],
)
def test_the_usable_tiers_keep_their_order_and_a_lost_first_one_is_explained(
    wanted, blocked_by, can_disable_writeback, chosen, problem
):
    found = usable_tiers.among(wanted, blocked_by, can_disable_writeback=can_disable_writeback)
    assert found.tiers == chosen
    assert found.problem.startswith(problem) if problem else found.problem is None
