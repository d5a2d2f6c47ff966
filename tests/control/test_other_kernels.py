"""Cold memory on nodes without page ages, and on kernels whose agings move a page only at its second use."""

import numpy as np
import pytest

from bench.simulator.pages import Pages, hot
from bench.simulator.simulation import CONSTRAINTS, MIB, Simulation
from memoffload.control.actions import Outcome, ReclaimBlind
from memoffload.control.observations import Amount, Memory, Sample
from memoffload.control.parameters import DEFAULTS
from memoffload.control.slo.backoff import Backoffs
from memoffload.states import State

COLD = 96 * MIB
KERNELS = {
    "accessed bits": {"ages": False, "accessed_bits": True},
    "second use": {"moves_at_second_use": True, "merging_hides_use": True},
}


def simulation(*, ages=True, moves_at_second_use=False, **constraints):
    made = Simulation(hot(64), Pages(64), Pages(32), ages=ages)
    made.constraints, made.moves_at_second_use = made.constraints._replace(**constraints), moves_at_second_use
    return made


def cold_after_the_hot_set_moves(made):
    made.run(1200)
    made.groups[:2] = Pages(64), hot(64)
    return made.run(900).snapshot.cold.anon


@pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
def test_observe_has_true_figures_at_all_times_and_reclaims_nothing(kernel):
    made = simulation(enforce=False, **kernel).run(300)
    figures = [(made.run(30).snapshot.cold.anon, made.snapshot.saveable) for _ in range(30)]
    assert np.array(figures) == pytest.approx(COLD, rel=0.05)
    assert (cold_after_the_hot_set_moves(made), made.requested) == (pytest.approx(COLD, rel=0.05), 0)


@pytest.mark.parametrize("moves_at", range(300, 660, 60))
@pytest.mark.parametrize("kernel", [{}, *KERNELS.values()], ids=["page ages", *KERNELS])
def test_observe_is_true_again_ten_minutes_after_the_hot_set_moves(kernel, moves_at):
    made = simulation(enforce=False, **kernel).run(moves_at)
    made.groups[:2] = Pages(64), hot(64)
    made.run(540)
    figures = [(made.run(60).snapshot.cold.anon, made.snapshot.saveable) for _ in range(40)]
    assert np.array(figures) == pytest.approx(COLD, rel=0.05)


def test_scans_that_do_not_start_afresh_would_call_used_memory_cold_there():
    assert cold_after_the_hot_set_moves(simulation(enforce=False, moves_at_second_use=True)) > 1.5 * COLD


@pytest.mark.parametrize("kernel", KERNELS.values(), ids=KERNELS)
def test_enforce_takes_the_cold_memory_and_no_other(kernel):
    made = simulation(**kernel).run(3600)
    assert (made.offloaded > 0.85 * COLD, made.refaulted) == (True, 0)


def test_a_count_of_the_cold_memory_does_not_slow_the_reclaim_of_a_container_that_is_mostly_hot():
    made = Simulation(hot(768), Pages(256), ages=False)
    made.constraints = made.constraints._replace(accessed_bits=True)
    assert (made.run(480).offloaded > 0.85 * 256 * MIB, made.refaulted) == (True, 0)


def test_with_accessed_bits_the_last_of_the_cold_memory_stays():
    assert 0.9 * COLD < simulation(**KERNELS["accessed bits"]).run(3600).offloaded <= 0.95 * COLD


@pytest.mark.parametrize("has_swap", [True, False])
def test_with_accessed_bits_idle_cache_is_dropped_although_no_anonymous_memory_is_cold(has_swap):
    made = Simulation(hot(40), Pages(60, file=True), ages=False)
    made.constraints = made.constraints._replace(accessed_bits=True, anon=has_swap)
    assert made.run(3600).dropped > 55 * MIB


@pytest.mark.parametrize("ages", [False, True])
@pytest.mark.parametrize("accessed_bits", [False, True])
def test_no_step_is_made_for_cache_that_the_kernel_cannot_be_aimed_at(ages, accessed_bits):
    made = Simulation(hot(40), Pages(60), Pages(60, file=True), ages=ages)
    made.constraints = made.constraints._replace(file_alone=False, accessed_bits=accessed_bits and not ages)
    assert made.run(1200).offloaded > 50 * MIB
    assert (made.dropped > 0) == ages


def test_no_scan_starts_afresh_while_the_node_is_short():
    made = simulation(enforce=False, **KERNELS["second use"]).run(240)
    made.constraints = made.constraints._replace(under_pressure=True)
    assert min(made.run(30).snapshot.reclaimable_anon for _ in range(20)) > 0.9 * COLD


def with_cache_taken_first(**constraints):
    made = Simulation(hot(100), Pages(150), Pages(8, file=True), ages=False)
    made.constraints, made.takes_cache_first = made.constraints._replace(**constraints), True
    return made


def test_blind_probing_goes_on_while_the_kernel_drops_old_cache_in_place_of_anonymous_memory():
    made = with_cache_taken_first().run(720)
    assert made.offloaded > 120 * MIB
    assert State.POOR_YIELD not in made.states


def test_cache_that_was_read_back_is_spared_during_its_back_off():
    made = Simulation(hot(100), Pages(150), Pages(32, file=True, period=300), ages=False)
    made.takes_cache_first, steps, reclaim = True, [], made.reclaim
    made.reclaim = lambda step: steps.append(step) or reclaim(step)
    made.run(1800)
    assert {step.spares_cache for step in steps if step.memory is Memory.ANON} == {False, True}


def test_it_backs_off_if_that_cache_may_not_be_dropped():
    made = with_cache_taken_first(file=False).run(300)
    assert (made.states[-1], made.dropped < 4 * MIB) == (State.POOR_YIELD, True)


@pytest.mark.parametrize("moves_at", range(300, 660, 60))
def test_observe_is_true_again_although_a_few_of_the_new_hot_pages_show_their_use_late(moves_at):
    made = simulation(enforce=False, **KERNELS["second use"]).run(moves_at)
    made.seen_once[::33] = False
    made.groups[:2] = Pages(64), hot(64)
    snapshot = made.run(720).snapshot
    assert (snapshot.cold.anon, snapshot.saveable) == pytest.approx((COLD, COLD), rel=0.05)


def test_cache_that_the_kernel_took_instead_is_no_part_of_the_yield_and_backs_off_if_it_returns():
    backoffs, step = Backoffs(DEFAULTS), ReclaimBlind(size=8 * MIB, ceiling=16 * MIB, max_scanned=64 * MIB)
    outcome = Outcome(requested=8 * MIB, tried=8 * MIB, anon_moved=MIB, file_dropped=7 * MIB, freed=MIB // 2)
    backoffs.count_step(step, outcome, 120, 0, CONSTRAINTS)
    assert not backoffs.holds(Memory.ANON, 1)
    sample = Sample(6, 1024 * MIB, 64 * MIB, MIB, None, 0, 0, 0, 7 * MIB)
    backoffs.count_refaults(sample, 7 * MIB, Amount(file=7 * MIB), 4 * MIB, 120)
    assert (backoffs.holds(Memory.FILE, 7), backoffs.holds(Memory.ANON, 7)) == (True, False)
