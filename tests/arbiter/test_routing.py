import dataclasses

import pytest

from memoffload.arbiter import fault_costs, routing, stores
from memoffload.control import inputs
from memoffload.states import State
from memoffload.tiers import Tier
from memoffload.units import PAGE

ZSWAP, SWAP = Tier.ZSWAP, Tier.SWAP
MIB = 1 << 20
PLENTY = stores.Stores(swap=1 << 40, disk=1 << 30, pool=1 << 30)


def costs(zswap=None, disk=None):
    """After a thousand faults from each tier that is given, at that many seconds each."""
    made, sample = fault_costs.FaultCosts(), inputs.Sample(0, 0, 0, 0, None, 0, 0, 0, 0)
    made.observe(sample)
    if zswap:
        sample = dataclasses.replace(
            sample, promoted_anon=1000 * PAGE, promoted_zswap=1000 * PAGE, memory_stall=1000 * zswap
        )
        made.observe(sample)
    if disk:
        made.observe(
            dataclasses.replace(sample, promoted_anon=sample.promoted_anon + 1000 * PAGE, io_stall=1000 * disk)
        )
    return made


def route(usable, *, stock=None, size=8 * MIB, can_fence=True, urgent=False, **traits):
    measured = routing.Traits(False, 1 / 3, False, False, 0, 0.01, costs())._replace(**traits)
    stock = dataclasses.replace(PLENTY, **stock or {})
    found = routing.choose(usable, measured, stock, size, can_fence=can_fence, urgent=urgent)
    return found.obstacle or found.tiers


def test_fault_costs_are_measured_for_each_tier():
    measured = costs(zswap=20e-6, disk=5e-3)
    assert [measured.seconds(tier) for tier in (ZSWAP, SWAP)] == pytest.approx([20e-6, 5e-3], rel=0.05)


@pytest.mark.parametrize(
    ("traits", "tiers"),
    [
        ({}, (ZSWAP, SWAP)),
        ({"ram_share": 0.8}, (SWAP,)),
        ({"refused": True}, (SWAP,)),
        ({"long_idle": True}, (SWAP,)),
        ({"long_idle": True, "faults_a_second": 1, "costs": costs(disk=5e-3)}, (ZSWAP, SWAP)),
        ({"costs": costs(zswap=20e-6, disk=30e-6)}, (SWAP,)),
    ],
)
def test_zswap_then_disk_is_a_hierarchy(traits, tiers):
    assert route([ZSWAP, SWAP], **traits) == tiers


def test_a_preferred_disk_is_passed_over_only_if_its_faults_would_cost_too_much():
    assert route([SWAP, ZSWAP], faults_a_second=5) == (SWAP,)
    assert route([SWAP, ZSWAP], faults_a_second=5, costs=costs(disk=5e-3)) == (ZSWAP, SWAP)


def test_beyond_the_write_budget_the_next_tier_is_used():
    spent = {"disk": 4 * MIB}
    assert route([SWAP, ZSWAP], stock=spent) == route([ZSWAP, SWAP], stock=spent) == (ZSWAP,)
    assert route([SWAP], stock=spent) == route([SWAP, ZSWAP], stock=spent, can_fence=False) == (SWAP,)
    assert (
        route([SWAP], stock={"disk": -1}) == route([SWAP, ZSWAP], stock={"disk": 0}, refused=True) == State.DISK_BUDGET
    )


def test_a_congested_disk_is_waited_for_unless_the_node_is_short():
    assert route([SWAP, ZSWAP], stock={"congested": True}) == State.DISK_CONGESTED
    assert route([SWAP, ZSWAP], stock={"congested": True}, urgent=True) == (ZSWAP,)
    assert route([ZSWAP, SWAP], stock={"congested": True}) == (ZSWAP,)


def test_latency_critical_containers_have_first_call_on_the_pool():
    nearly_full = {"pool": 100 * MIB, "kept_for_critical": 100 * MIB}
    assert route([ZSWAP], stock=nearly_full, critical=True) == (ZSWAP,)
    assert route([ZSWAP], stock=nearly_full) == State.POOL_BUDGET
    assert route([ZSWAP, SWAP], stock=nearly_full) == (SWAP,)


def test_zswap_is_not_stacked_on_zram_which_has_no_write_budget_and_shares_the_pool():
    assert route([ZSWAP, SWAP], stock={"zram": True, "disk": 0}) == (SWAP,)
    assert route([SWAP], stock={"zram": True, "pool": 0}) == State.POOL_BUDGET


def test_steps_that_run_together_do_not_pass_the_swap_reserve_together():
    stock = dataclasses.replace(PLENTY, swap=8 * MIB)
    stock.take([SWAP], 8 * MIB, 1)
    assert route([ZSWAP], stock=dataclasses.asdict(stock)) == State.NODE_LIMIT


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
    before = stores.DiskTotals(0, 0, 0, 0, in_flight)
    assert stores.congested(before, stores.DiskTotals(2, requests, waited, busy, in_flight)) is congested
