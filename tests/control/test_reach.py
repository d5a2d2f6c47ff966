"""Memory that is hard to reach: behind warm pages, in huge pages, beside a period, or after a collection."""

import pytest

from bench.simulator import scenarios
from bench.simulator.kernel import SMALL_IN_HUGE
from bench.simulator.pages import Pages, hot
from bench.simulator.simulation import MIB, Simulation
from memoffload.control.actions import Outcome
from memoffload.states import State
from memoffload.units import DAY, HOUR


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("collected_at", [(), (60,), (140,), (200,), (100, 200), (140, 320)])
def test_a_tables_idle_records_leave_in_any_order_of_the_kernels_and_after_any_collection(newest_first, collected_at):
    old = Pages(56, at=collected_at, part=newest_first)
    new = Pages(24, gap=240, at=collected_at, part=not newest_first)
    table = Simulation(old, new, hot(32, part=2)).run(1320)
    assert table.out[table.members[0]].mean() > 0.9
    assert table.out[table.members[1]].mean() < 0.02


@pytest.mark.parametrize("phase", range(0, 200, 25))
def test_memory_that_returns_every_200_s_does_not_hide_the_idle_memory_beside_it(phase):
    periodic = Simulation(hot(24), Pages(24, period=200, phase=phase), Pages(32)).run(1200)
    assert periodic.out[periodic.members[2]].mean() > 0.9
    assert sum(each > MIB for each in periodic.minutes) <= 1


def test_memory_that_returns_once_a_day_refaults_on_the_first_day_only():
    daily = Simulation(hot(2), Pages(2, period=DAY), Pages(2), min_resident=0).run(DAY + HOUR)
    assert daily.refaulted > MIB
    refaulted = daily.refaulted
    assert (daily.run(2 * DAY).refaulted, daily.offloaded > 1.5 * MIB) == (refaulted, True)


def test_snapshots_that_no_aging_sees_are_soon_left_alone():
    redis = Simulation(hot(8), Pages(40, forked=300)).run(8 * HOUR)
    assert 1 <= sum(each > MIB for each in redis.minutes) <= 3


@pytest.mark.parametrize("seed", range(3))
def test_the_few_pages_that_forked_workers_read_do_not_keep_the_idle_memory_behind_them_in_ram(seed):
    server = scenarios.start(scenarios.ALL["forked workers"], seed).run(1200)
    assert server.snapshot.cold_age > 600, "their refaults raised the cold age"
    assert server.out[server.members[2]].mean() > 0.8
    assert sum(each > MIB // 4 for each in server.minutes) == 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["forked workers, strays", "collected on a timer, strays"])
def test_pages_that_are_used_once_do_not_keep_the_idle_memory_beside_them_in_ram(name, seed):
    server = scenarios.start(scenarios.ALL[name], seed).run(1200)
    never_used = [pages for group, pages in zip(server.groups, server.members, strict=True) if group.mib > 40]
    assert server.out[max(never_used, key=len)].mean() > 0.8


def test_huge_pages_are_split_where_they_are_partly_idle_and_khugepaged_does_not_undo_it():
    mixed = Simulation(hot(64, huge=True), hot(32, 1, huge=True), Pages(48, huge=True, part=1)).run(1200)
    offloaded, refaulted = mixed.offloaded, mixed.refaulted
    assert offloaded > 0.8 * 48 * MIB
    assert mixed.huge[mixed.members[0]].all()
    assert (mixed.run(3600).offloaded >= offloaded, mixed.refaulted) == (True, refaulted)


def test_of_huge_pages_that_are_used_throughout_only_a_sample_is_ever_split():
    used, least_whole = Simulation(hot(64, huge=True)), 1.0
    for _ in range(200):
        least_whole = min(least_whole, used.run(6).huge[::SMALL_IN_HUGE].mean())
    assert (least_whole, used.huge.all()) == (7 / 8, True)


@pytest.mark.parametrize("change", [{"splitting": False}, {"enforce": False}, {"anon": False}])
def test_no_huge_page_is_split_unless_its_idle_parts_could_leave(change):
    kept = scenarios.start(scenarios.ALL["huge pages"], 1)
    kept.constraints = kept.constraints._replace(**change)
    assert (kept.run(900).huge.all(), kept.offloaded) == (True, 0)
    assert kept.states[-1] in (State.HUGE_PAGES, State.OBSERVING)


@pytest.mark.parametrize("restart_after", [240, 480])
def test_a_restart_keeps_the_cold_age_of_the_scan(restart_after):
    server = scenarios.start(scenarios.ALL["forked workers, strays"], 0).run(restart_after).restart()
    assert server.run(1200 - restart_after).out[server.members[2]].mean() > 0.8


def test_where_the_agent_turns_out_unable_to_pass_over_steps_go_by_the_average(monkeypatch):
    table = scenarios.start(scenarios.ALL["table"], 0)
    monkeypatch.setattr(table, "_pass_over", lambda _: Outcome())
    assert table.run(1200).out[table.members[0]].mean() > 0.9
