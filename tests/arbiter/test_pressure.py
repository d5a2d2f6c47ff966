import pytest
from hypothesis import given
from hypothesis import strategies as st

from memoffload.arbiter import pressure, pressure_reclaim
from memoffload.arbiter.pressure import Headroom, NodePressure, Severity
from memoffload.arbiter.pressure_reclaim import Reclaimable, ReclaimOrder, ReclaimRequest

MIB = 1 << 20
GIB = 1 << 30


def reclaimable(priority=0, *, critical=False, cold=0, room=100, inside_slo=True, stalled=0.0):
    return Reclaimable(ReclaimOrder(critical, priority), cold * MIB, room * MIB, inside_slo, stalled)


def requests(need, severity=Severity.MILD, **containers):
    found = pressure_reclaim.requests(NodePressure(severity, need * MIB), containers)
    return {name: ReclaimRequest(each.size // MIB, each.cold_only) for name, each in found.items()}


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
    assert pressure.judge([Headroom(50 * GIB, 50 * GIB), headroom], 10 * GIB, thrashing=thrashing).severity is severity
    assert pressure.judge([headroom], 0, thrashing=thrashing).severity is Severity.NONE


def test_a_shortage_lasts_until_well_above_the_floor():
    def severity(gib, was_short):
        return pressure.judge([Headroom(gib * GIB, GIB)], 10 * GIB, thrashing=False, was_short=was_short).severity

    assert [severity(11, False), severity(11, True), severity(13, True)] == [
        Severity.NONE,
        Severity.MILD,
        Severity.NONE,
    ]


@pytest.mark.parametrize(("scans", "refaults", "thrashing"), [(0, 900, False), (1000, 10, False), (1000, 900, True)])
def test_stalls_are_the_nodes_only_if_what_kswapd_takes_comes_back(scans, refaults, thrashing):
    assert pressure.is_thrashing(pressure.Reclaiming(0, 0), pressure.Reclaiming(scans, refaults)) is thrashing


def test_the_lowest_priority_gives_first():
    assert requests(150, high=reclaimable(5), low=reclaimable(-5)) == {
        "low": ReclaimRequest(100, False),
        "high": ReclaimRequest(50, False),
    }


def test_cold_memory_of_any_best_effort_container_goes_before_warm():
    assert requests(50, high=reclaimable(5, cold=30), low=reclaimable(-5)) == {
        "high": ReclaimRequest(30, True),
        "low": ReclaimRequest(20, False),
    }


def test_latency_critical_containers_give_last_and_only_what_is_cold():
    containers = {"cache": reclaimable(-9, critical=True, cold=30), "job": reclaimable(9)}
    assert "cache" not in requests(100, **containers)
    assert requests(500, Severity.SEVERE, **containers)["cache"] == ReclaimRequest(30, True)


def test_only_a_severe_shortage_overrides_an_slo_and_never_to_starvation():
    containers = {
        "hurt": reclaimable(inside_slo=False, stalled=0.05),
        "thrashing": reclaimable(inside_slo=False, stalled=0.5),
        "cache": reclaimable(critical=True, cold=30, inside_slo=False),
    }
    assert requests(500, **containers) == {}
    assert set(requests(500, Severity.SEVERE, **containers)) == {"hurt"}


sizes = st.integers(0, 300)
containers = st.builds(
    reclaimable, st.integers(-2, 2), critical=st.booleans(), cold=sizes, room=sizes, inside_slo=st.booleans()
)


@given(st.lists(containers, max_size=6), st.integers(0, 2000), st.sampled_from(Severity))
def test_no_request_passes_the_need_or_what_can_be_given(made, need, severity):
    found = pressure_reclaim.requests(NodePressure(severity, need * MIB), dict(enumerate(made)))
    assert sum(each.size for each in found.values()) <= need * MIB
    for index, request in found.items():
        assert request.size <= made[index].room
        assert not made[index].order.critical or (request.cold_only and request.size <= made[index].cold)


def test_what_came_back_to_a_latency_critical_container_leaves_last_and_only_in_a_severe_shortage():
    critical = reclaimable(critical=True, inside_slo=False)._replace(returned=40 * MIB)
    assert "critical" not in requests(500, critical=critical, other=reclaimable())
    assert "critical" not in requests(50, Severity.SEVERE, critical=critical, other=reclaimable())
    assert requests(500, Severity.SEVERE, critical=critical, other=reclaimable())["critical"] == (40, False)
    assert pressure_reclaim.step(ReclaimRequest(GIB, False), critical, Severity.SEVERE).size == 40 * MIB
    assert pressure_reclaim.step(ReclaimRequest(GIB, False), critical, Severity.MILD) is None
