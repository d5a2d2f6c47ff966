import dataclasses

import pytest

from memoffload.arbiter import budgets, fault_latency, tier_choice
from memoffload.control.observations import Sample
from memoffload.states import State
from memoffload.tiers import Tier
from memoffload.units import PAGE

ZSWAP, SWAP = Tier.ZSWAP, Tier.SWAP
MIB = 1 << 20
PLENTY = budgets.Budgets(swap=1 << 40, disk=1 << 30, pool=1 << 30)


def latency(zswap=None, disk=None):
    """After a thousand faults from each tier that is given, at that many seconds each."""
    made, sample = fault_latency.FaultLatency(), Sample(0, 0, 0, 0, None, 0, 0, 0, 0)
    made.observe(sample)
    if zswap:
        sample = dataclasses.replace(
            sample, refault_anon=1000 * PAGE, refault_zswap=1000 * PAGE, memory_stall=1000 * zswap
        )
        made.observe(sample)
    if disk:
        made.observe(dataclasses.replace(sample, refault_anon=sample.refault_anon + 1000 * PAGE, io_stall=1000 * disk))
    return made


def route(usable, *, left=None, size=8 * MIB, can_disable_writeback=True, urgent=False, **traits):
    measured = tier_choice.Traits(False, 1 / 3, False, False, 0, 0.01, latency())._replace(**traits)
    left = dataclasses.replace(PLENTY, **left or {})
    found = tier_choice.choose(usable, measured, left, size, can_disable_writeback=can_disable_writeback, urgent=urgent)
    return found.blocked_by or found.tiers


def test_fault_latency_is_measured_for_each_tier():
    measured = latency(zswap=20e-6, disk=5e-3)
    assert [measured.seconds(tier) for tier in (ZSWAP, SWAP)] == pytest.approx([20e-6, 5e-3], rel=0.05)


@pytest.mark.parametrize(
    ("traits", "tiers"),
    [
        ({}, (ZSWAP, SWAP)),
        ({"ram_share": 0.8}, (SWAP,)),
        ({"refused": True}, (SWAP,)),
        ({"long_idle": True}, (SWAP,)),
        ({"long_idle": True, "faults_a_second": 1, "latency": latency(disk=5e-3)}, (ZSWAP, SWAP)),
        ({"latency": latency(zswap=20e-6, disk=30e-6)}, (SWAP,)),
    ],
)
def test_zswap_then_disk_is_a_hierarchy(traits, tiers):
    assert route([ZSWAP, SWAP], **traits) == tiers


def test_a_preferred_disk_is_passed_over_only_if_its_faults_would_cost_too_much():
    assert route([SWAP, ZSWAP], faults_a_second=5) == (SWAP,)
    assert route([SWAP, ZSWAP], faults_a_second=5, latency=latency(disk=5e-3)) == (ZSWAP, SWAP)


def test_beyond_the_write_budget_the_next_tier_is_used():
    spent = {"disk": 4 * MIB}
    assert route([SWAP, ZSWAP], left=spent) == route([ZSWAP, SWAP], left=spent) == (ZSWAP,)
    assert route([SWAP], left=spent) == route([SWAP, ZSWAP], left=spent, can_disable_writeback=False) == (SWAP,)
    assert route([SWAP], left={"disk": -1}) == route([SWAP, ZSWAP], left={"disk": 0}, refused=True) == State.DISK_BUDGET


def test_a_congested_disk_is_waited_for_unless_the_node_is_short():
    assert route([SWAP, ZSWAP], left={"congested": True}) == State.DISK_CONGESTED
    assert route([SWAP, ZSWAP], left={"congested": True}, urgent=True) == (ZSWAP,)
    assert route([ZSWAP, SWAP], left={"congested": True}) == (ZSWAP,)


def test_latency_critical_containers_have_first_call_on_the_pool():
    nearly_full = {"pool": 100 * MIB, "kept_for_critical": 100 * MIB}
    assert route([ZSWAP], left=nearly_full, critical=True) == (ZSWAP,)
    assert route([ZSWAP], left=nearly_full) == State.POOL_BUDGET
    assert route([ZSWAP, SWAP], left=nearly_full) == (SWAP,)


def test_zswap_is_not_stacked_on_zram_which_has_no_write_budget_and_shares_the_pool():
    assert route([ZSWAP, SWAP], left={"zram": True, "disk": 0}) == (SWAP,)
    assert route([SWAP], left={"zram": True, "pool": 0}) == State.POOL_BUDGET


def test_steps_that_run_together_do_not_pass_the_swap_reserve_together():
    left = dataclasses.replace(PLENTY, swap=8 * MIB)
    left.take([SWAP], 8 * MIB, 1)
    assert route([ZSWAP], left=dataclasses.asdict(left)) == State.NODE_LIMIT


@pytest.mark.parametrize(
    ("requests", "waited", "busy", "in_flight", "congested"),
    [
        (10_000, 5, 2, 1, False),
        (2, 0.4, 0.4, 0, False),
        (100, 20, 1.9, 9, True),
        (0, 0, 0, 1, True),
        (0, 0, 0, 0, False),
    ],
)
def test_a_disk_is_congested_when_busy_and_slow(requests, waited, busy, in_flight, congested):
    before = budgets.DiskTotals(0, 0, 0, 0, in_flight)
    assert budgets.congested(before, budgets.DiskTotals(2, requests, waited, busy, in_flight)) is congested
