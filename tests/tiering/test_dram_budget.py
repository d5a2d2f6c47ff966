from hypothesis import given
from hypothesis import strategies as st

from memoffload.profiles import POPULARITY_LEVELS
from memoffload.tiering import dram_budget
from tests.tiering.simulation import COUNT, MIB, Simulation, block


def curve(rates, min_resident=0):
    return dram_budget.curve(Simulation(rates).run(60).regions, COUNT * MIB, min_resident)


def test_the_popular_shard_is_served_first_and_the_other_gets_the_rest():
    curves = {"hot": curve(block(0, 100, 4)), "cool": curve(block(0, 100, 0.2)), "idle": curve(block(0, 0), 8 * MIB)}
    shares = dram_budget.divide(128 * MIB, curves, {})
    assert {name: round(share / MIB) for name, share in shares.items()} == {"hot": 100, "cool": 20, "idle": 8}


def test_shares_stand_through_a_small_change_and_follow_a_large_one_or_a_new_budget():
    first = dram_budget.divide(1000, {"a": [0, 600], "b": [0, 600]}, {})
    assert dram_budget.divide(1000, {"a": [0, 630], "b": [0, 600]}, first) == first
    assert dram_budget.divide(1000, {"a": [0, 0, 600], "b": [0, 600]}, first) == {"a": 600, "b": 400}
    assert dram_budget.divide(800, {"a": [0, 600], "b": [0, 600]}, first) == {"a": 400, "b": 400}


def test_one_more_replica_among_many_changes_few_shares():
    first = dram_budget.divide(1 << 40, dict.fromkeys(range(200), (0, 1 << 40)), {})
    second = dram_budget.divide(1 << 40, dict.fromkeys(range(201), (0, 1 << 40)), first)
    assert sum(second[key] != share for key, share in first.items()) <= 20


@given(
    st.integers(0, 1 << 50),
    st.dictionaries(st.integers(0, 9), st.lists(st.integers(0, 1 << 40), max_size=POPULARITY_LEVELS)),
    st.dictionaries(st.integers(0, 9), st.integers(0, 1 << 50)),
)
def test_the_shares_never_exceed_the_budget(budget, curves, earlier):
    shares = dram_budget.divide(budget, curves, earlier)
    assert shares.keys() == curves.keys()
    assert sum(shares.values()) <= budget
