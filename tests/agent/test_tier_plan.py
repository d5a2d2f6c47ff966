import dataclasses

import pytest

from memoffload.api import settings
from memoffload.tiers import Tier
from memoffload_agent.container.cgroup_settings import CgroupSettings
from memoffload_agent.container.tier_plan import TierPlanner
from memoffload_agent.kernel import host, parsers
from memoffload_agent.kernel.cgroup import SWAP_MAX, ZSWAP_MAX, ZSWAP_WRITEBACK

ZSWAP, SWAP = Tier.ZSWAP, Tier.SWAP
GIB = 1 << 30
HOST = host.Host(*[host.Feature("Any", True, "")] * 9, memory=GIB, swaps=[parsers.SwapDevice("/dev/swap", GIB, 0)])


@pytest.fixture
def plan(cgroups, open_journal):
    app = cgroups.add("pod/app", {SWAP_MAX: "0"})
    with open_journal() as journal:

        def plan_and_hold(wanted, node=HOST, **limits):
            found = TierPlanner(node, settings.Limits(**limits), cgroups, journal).plan([app], wanted)
            CgroupSettings(app, journal).hold([app], found, found.tiers[:1])
            return found, (app.knob(ZSWAP_MAX), app.knob(ZSWAP_WRITEBACK))

        yield plan_and_hold


def test_knobs_follow_the_tiers_and_our_own_settings_block_no_tier(plan):
    for wanted, knobs in [([ZSWAP], ("max", "0")), ([SWAP, ZSWAP], ("0", "1")), ([ZSWAP, SWAP], ("max", "1"))]:
        found, held = plan(wanted)
        assert (found.tiers[0], found.problem, held) == (wanted[0], None, knobs)


def test_a_tier_that_the_administrator_forbids_is_disabled(plan):
    found, held = plan([SWAP, ZSWAP], allowed_tiers=[ZSWAP])
    assert (found.tiers, held) == ((ZSWAP,), ("max", "0"))
    assert "limits.allowedTiers" in found.problem


def test_tightening_a_policy_does_not_open_the_disk_to_what_is_already_compressed(plan):
    assert plan([])[1] == plan([ZSWAP, SWAP], allowed_tiers=[])[1] == ("max", "0")


def test_kubelets_limit_stands_if_the_administrator_says_so(plan):
    found, _ = plan([ZSWAP], override_swap_limit=False)
    assert found.tiers == ()
    assert "limits.overrideSwapLimit" in found.problem


def test_an_ancestors_swap_limit_binds(plan, cgroups):
    cgroups.add("pod", {SWAP_MAX: 8 << 20, "memory.swap.current": 2 << 20})
    assert plan([SWAP])[0].swap_room == 6 << 20
    cgroups.add("pod", {SWAP_MAX: 0})
    assert plan([SWAP])[0].problem.startswith("file cache only: memory.swap.max of /pod leaves no swap")


def test_an_ancestor_that_forbids_the_disk_leaves_zswap(plan, cgroups):
    cgroups.add("pod", {ZSWAP_WRITEBACK: 0})
    assert plan([SWAP, ZSWAP])[0].tiers == (ZSWAP,)


def test_the_swap_reserve_stops_offloading_and_writeback_stays_disabled(plan):
    found, held = plan(
        [ZSWAP], dataclasses.replace(HOST, swaps=[parsers.SwapDevice("/dev/swap", GIB, GIB - GIB // 10)])
    )
    assert (found.tiers, held) == ((), ("max", "0"))
    assert "reserve" in found.problem
