"""The placer against a simulated sampler, on workloads of known popularity."""

import numpy as np
import pytest

from memoffload.profiles import SiblingProfile
from memoffload.states import State
from memoffload.tiering import page_scan, sketch
from tests.tiering.simulation import COUNT, MIB, Simulation, block, zipf

QUARTER = COUNT // 4


def test_only_idle_regions_are_demoted_and_only_after_the_cold_age():
    done = Simulation(block(10, QUARTER)).run(115)
    assert not done.is_far.any()
    assert (done.run(10).is_far == (done.rates == 0)).all()


def test_nothing_is_demoted_in_the_warm_up_or_while_another_slo_is_breached():
    assert not Simulation(block(0, QUARTER), warmup=3600, dram_budget=0).run(3500).is_far.any()
    assert not Simulation(block(0, QUARTER), may_demote=False, dram_budget=0).run(3500).is_far.any()


@pytest.mark.parametrize("skew", [0.8, 1.2])
def test_a_budget_is_kept_and_follows_popularity_nearly_as_well_as_an_oracle(skew):
    done = Simulation(zipf(0.5, skew), dram_budget=QUARTER * MIB).run(180)
    done.rates = zipf(0.5, skew, seed=1)
    done.run(120)
    assert done.usage.dram <= QUARTER * MIB
    assert done.served[-1] > 0.95 * np.sort(done.rates)[-QUARTER:].sum() / done.rates.sum()
    moved = done.moved
    assert done.run(600).moved - moved < QUARTER * MIB


def test_a_hot_core_that_never_moves_does_not_hide_a_change_of_phase():
    core = block(0, 12, 30)
    done = Simulation(zipf() + core, dram_budget=QUARTER * MIB).run(180)
    done.rates = (data := zipf(seed=1)) + core
    assert data[~done.run(20).is_far].sum() > 0.85 * np.sort(data)[12 - QUARTER :].sum()


def test_the_slo_comes_before_the_budget_and_promotes_regions():
    done = Simulation(zipf(), dram_budget=0, far_access=0.05).run(600)
    assert done.states[-1] is State.FAR_ACCESS
    assert 0.93 < done.served[-1] < 0.98
    done.rates = zipf(seed=1)
    assert done.run(60).served[-1] > 0.93


def test_a_region_is_promoted_at_the_threshold_and_not_for_a_stray_access():
    done = Simulation(block(0, QUARTER), may_scan_pages=False).run(130)
    done.rates = done.rates + block(100, 4, 0.02) + block(200, 4, 1.0)
    done.run(120)
    assert done.is_far[100:104].all()
    assert not done.is_far[200:204].any()


def test_with_dram_full_a_region_takes_the_place_of_a_victim():
    done = Simulation(block(0, QUARTER), dram_size=QUARTER * MIB).run(130)
    done.rates = block(100, QUARTER)
    assert done.run(40).served[-1] == 1
    assert done.usage.dram == QUARTER * MIB


def test_often_written_regions_stay_whatever_the_budget_and_are_promoted_if_far():
    done = Simulation(block(0, QUARTER), dram_budget=0)
    done.regions[0].writes = 2
    done.run(130)
    done.regions[1].writes = 2
    assert list(np.flatnonzero(~done.run(10).is_far)) == [0, 1]


@pytest.mark.parametrize(
    ("limit", "far", "state"),
    [
        ({"min_resident": 200 * MIB}, 56, State.MIN_RESIDENT),
        ({"max_offload": 0.25}, 64, State.MAX_OFFLOAD),
        ({"far_size": 10 * MIB}, 10, State.FAR_MEMORY_FULL),
    ],
)
def test_bounds_hold_and_are_named(limit, far, state):
    done = Simulation(block(0, QUARTER), **limit).run(140)
    assert (done.usage.far, done.states[-1]) == (far * MIB, state)


def test_a_halted_policy_has_everything_back():
    done = Simulation(block(0, QUARTER)).run(130)
    done.placer.targets = done.placer.targets._replace(max_offload=0)
    assert not done.run(5).is_far.any()


def test_a_round_keeps_to_the_bandwidth():
    assert Simulation(block(0, QUARTER), bandwidth=8 * MIB).run(130).moved == 3 * 8 * MIB


def test_uniform_access_switches_it_off_within_a_minute_and_it_comes_back_on():
    done = Simulation(zipf(), dram_budget=QUARTER * MIB).run(300)
    done.rates = zipf(skew=0) + block(0, 4, 8)  # With the hot core that any program has.
    assert done.run(60).states[-1] is State.NO_LOCALITY
    assert not done.placer.ranking
    done.rates = block(0, QUARTER)
    assert done.run(300).served[-1] == 1


def test_it_also_switches_off_where_accesses_are_so_few_that_chance_looks_like_popularity():
    done = Simulation(zipf(0.25), dram_budget=QUARTER * MIB).run(300)
    done.rates = zipf(0.25, skew=0) + block(0, 8, 30)
    assert done.run(60).states[-1] is State.NO_LOCALITY


def test_regions_that_become_popular_end_the_back_off_for_uniform_access_although_the_slo_is_met():
    done = Simulation(zipf(skew=0), dram_budget=QUARTER * MIB).run(1100)
    assert done.states[-1] is State.NO_LOCALITY
    popular = np.flatnonzero(done.is_far)[:QUARTER]
    done.rates = np.where(np.isin(np.arange(COUNT), popular), 2.0, 0.0)
    assert done.run(45).served[-1] > 0.95


def test_a_few_popular_regions_among_uniform_ones_are_promoted_and_not_taken_for_a_hot_core():
    done = Simulation(zipf(skew=0), dram_budget=QUARTER * MIB)
    for region in done.regions[QUARTER:]:
        region.dram, region.far = 0, MIB
    done.rates = done.rates + block(100, 12, 0.9)
    assert not done.run(90).is_far[100:112].any()


def test_a_page_scan_waits_through_the_warm_up_and_demotes_only_after_it():
    done = Simulation(zipf(skew=0), warmup=100, cold_age=80).run(60)
    assert done.placer.scan.stage is page_scan.ScanStage.WAITING
    assert State.OFFLOADING not in done.run(35).states
    assert State.OFFLOADING in done.run(45).states


def test_a_hot_set_that_outruns_migration_switches_it_off_and_lengthens_the_cold_age():
    done = Simulation(block(0, 16), dram_budget=16 * MIB).run(130)
    for turn in range(1, 12):
        done.rates = block(16 * turn, 16, 8)
        done.run(5)
    assert done.states[-1] is State.BACKING_OFF
    assert done.placer.cold_age == 240
    moved = done.moved
    assert done.run(60).moved == moved


def test_a_replica_demotes_what_its_sibling_did_once_it_is_warm_but_not_what_it_uses_itself():
    sibling = Simulation(block(0, QUARTER)).run(130)
    replica = Simulation(
        block(0, QUARTER) + block(200, 8), SiblingProfile(120, far=0.75, sketch=sketch.draw(sibling.regions))
    )
    replica.rates[:8] = 0  # Idle here, and in use there.
    assert not replica.run(55).is_far.any()
    expected = sibling.is_far & (replica.rates == 0)
    assert (replica.run(10).is_far == expected).all()
