from types import SimpleNamespace

import pytest

from bench.simulator.pages import Pages, hot
from bench.simulator.simulation import MIB, Simulation
from memoffload.control import visible_state
from memoffload.control.actions import Age, Decision, ReclaimIdle
from memoffload.control.visible_state import Circumstances
from memoffload.states import State

STEP = Decision(ReclaimIdle(size=MIB, ceiling=MIB))
BLOCKED = {"tiers_blocked_by": State.POOL_BUDGET}
FAR = {"far_memory": State.NO_LOCALITY}


@pytest.fixture(scope="module")
def settled():
    return Simulation(hot(32), Pages(32)).run(900).snapshot


def test_without_a_decision_the_first_circumstance_counts():
    names = ["failed", "not_found", "unsupported", "excluded", "paused"]
    states = [visible_state.choose(None, None, Circumstances(**dict.fromkeys(names[n:], True))) for n in range(6)]
    assert states == ["Failed", "NotFound", "Unsupported", "Protected", "Paused", "Pending"]


@pytest.mark.parametrize(
    ("decision", "facts", "circumstances", "state"),
    [
        (Decision(held_by=State.IO_PRESSURE), {}, {"giving_to_node": True, **FAR}, "NodePressure"),
        (Decision(held_by=State.IO_PRESSURE), {}, FAR, "IOPressure"),
        (Decision(held_by=State.MAX_OFFLOAD), {}, FAR, "NoLocality"),
        (STEP, {}, FAR, "NoLocality"),
        (STEP, {}, {"far_memory_crowded": True, **FAR}, "Offloading"),
        (Decision(Age(), State.MAX_OFFLOAD), {"poor_yield": True}, BLOCKED, "MaxOffload"),
        (STEP, {"poor_yield": True, "blind": True}, BLOCKED, "Offloading"),
        (Decision(), {"poor_yield": True, "backing_off": True}, {}, "PoorYield"),
        (Decision(), {"backing_off": True, "blind": True}, BLOCKED, "BackingOff"),
        (Decision(), {"recently_offloaded": MIB, "blind": True}, BLOCKED, "PoolBudget"),
        (Decision(), {"recently_offloaded": MIB, "has_history": False}, BLOCKED, "Offloading"),
        (Decision(), {"has_history": False, "in_huge_pages": True}, {}, "WarmingUp"),
        (Decision(), {"in_huge_pages": True}, {}, "HugePages"),
        (Decision(Age()), {}, BLOCKED, "Settled"),
        (Decision(ends_warm_start=True), {"has_history": False}, {}, "Settled"),
    ],
)
def test_the_order_of_the_states(settled, decision, facts, circumstances, state):
    assert visible_state.choose(decision, settled._replace(**facts), Circumstances(**circumstances)) == state


@pytest.mark.parametrize(
    ("saveable", "has_tier", "state"), [(66, True, "Waiting"), (66, False, "NoTier"), (2, True, "Settled")]
)
def test_settled_never_stands_beside_memory_that_will_still_leave(saveable, has_tier, state):
    sample = SimpleNamespace(anon=127 << 20, offloaded=8 << 20)
    snapshot = SimpleNamespace(saveable=saveable << 20, sample=sample, in_warm_start=False)
    assert visible_state.unless_more_will_leave(State.SETTLED, snapshot, has_tier=has_tier) == state
