import pytest
from hypothesis import given
from hypothesis import strategies as st

from memoffload.arbiter import relief, shortage
from memoffload.arbiter.relief import Demand, Offer, Rank
from memoffload.arbiter.shortage import Headroom, Severity, Shortage

MIB = 1 << 20
GIB = 1 << 30


def offer(priority=0, *, critical=False, cold=0, room=100, inside_slo=True, stalled=0.0):
    return Offer(Rank(critical, priority), cold * MIB, room * MIB, inside_slo, stalled)


def demands(need, severity=Severity.MILD, **offers):
    found = relief.demands(Shortage(severity, need * MIB), offers)
    return {name: Demand(each.size // MIB, each.cold_only) for name, each in found.items()}


@pytest.mark.parametrize(
    ("headroom", "thrashing", "severity"),
    [
        (Headroom(20 * GIB, GIB), False, Severity.NONE),  # Full of active cache, and healthy.
        (Headroom(20 * GIB, 300 * MIB), False, Severity.MILD),  # kubelet is about to evict.
        (Headroom(20 * GIB, 150 * MIB), False, Severity.SEVERE),
        (Headroom(20 * GIB, 20 * GIB), True, Severity.MILD),
        (Headroom(9 * GIB, 9 * GIB), False, Severity.MILD),
        (Headroom(4 * GIB, 4 * GIB), False, Severity.SEVERE),
    ],
)
def test_a_shortage_is_judged_by_the_tightest_headroom(headroom, thrashing, severity):
    assert shortage.judge([Headroom(50 * GIB, 50 * GIB), headroom], 10 * GIB, thrashing=thrashing).severity is severity
    assert shortage.judge([headroom], 0, thrashing=thrashing).severity is Severity.NONE


def test_a_shortage_lasts_until_well_above_the_floor():
    def severity(gib, was_short):
        return shortage.judge([Headroom(gib * GIB, GIB)], 10 * GIB, thrashing=False, was_short=was_short).severity

    assert [severity(11, False), severity(11, True), severity(13, True)] == [
        Severity.NONE,
        Severity.MILD,
        Severity.NONE,
    ]


@pytest.mark.parametrize(("scans", "refaults", "thrashing"), [(0, 900, False), (1000, 10, False), (1000, 900, True)])
def test_stalls_are_the_nodes_only_if_what_kswapd_takes_comes_back(scans, refaults, thrashing):
    assert shortage.is_thrashing(shortage.Reclaiming(0, 0), shortage.Reclaiming(scans, refaults)) is thrashing


def test_the_lowest_priority_gives_first():
    assert demands(150, high=offer(5), low=offer(-5)) == {"low": Demand(100, False), "high": Demand(50, False)}


def test_cold_memory_of_any_best_effort_container_goes_before_warm():
    assert demands(50, high=offer(5, cold=30), low=offer(-5)) == {"high": Demand(30, True), "low": Demand(20, False)}


def test_latency_critical_containers_give_last_and_only_what_is_cold():
    offers = {"cache": offer(-9, critical=True, cold=30), "job": offer(9)}
    assert "cache" not in demands(100, **offers)
    assert demands(500, Severity.SEVERE, **offers)["cache"] == Demand(30, True)


def test_only_a_severe_shortage_overrides_an_slo_and_never_to_starvation():
    offers = {
        "hurt": offer(inside_slo=False, stalled=0.05),
        "thrashing": offer(inside_slo=False, stalled=0.5),
        "cache": offer(critical=True, cold=30, inside_slo=False),
    }
    assert demands(500, **offers) == {}
    assert set(demands(500, Severity.SEVERE, **offers)) == {"hurt"}


sizes = st.integers(0, 300)
offers = st.builds(offer, st.integers(-2, 2), critical=st.booleans(), cold=sizes, room=sizes, inside_slo=st.booleans())


@given(st.lists(offers, max_size=6), st.integers(0, 2000), st.sampled_from(Severity))
def test_no_demand_passes_the_need_or_an_offer(made, need, severity):
    found = relief.demands(Shortage(severity, need * MIB), dict(enumerate(made)))
    assert sum(each.size for each in found.values()) <= need * MIB
    for index, demand in found.items():
        assert demand.size <= made[index].room
        assert not made[index].rank.critical or (demand.cold_only and demand.size <= made[index].cold)
