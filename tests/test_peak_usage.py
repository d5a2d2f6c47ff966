from dataclasses import replace

from bench.simulator.simulation import TARGETS
from memoffload.rightsizing.peak_usage import PeakUsage

HOUR = 3600


def watch(history, size, hours):
    for _ in range(int(hours * 60)):
        history.observe(size, history.last_look + 60)
    return history


def begun():
    return PeakUsage.begin(replace(TARGETS, warmup=60, cold_age=120), 0, enforced=True)


def test_what_it_holds_before_offloading_settles_is_no_need():
    history = begun()
    history.observe(900, 600)
    assert history.peak is None
    history.observe(300, 700)
    assert history.peak == 300


def test_a_slow_start_counts_until_a_day_of_other_hours_is_known():
    history = watch(watch(begun(), 900, 2), 300, 24)
    assert history.peak == 900
    assert watch(history, 300, 1).peak == 300


def test_a_peak_is_kept_for_a_week_and_no_longer():
    history = watch(watch(watch(begun(), 300, 30), 700, 0.1), 300, 7 * 24)
    assert history.peak == 700
    assert watch(history, 300, 6).peak == 300


def test_time_in_which_nobody_looked_is_no_history():
    history = begun()
    history.observe(300, 48 * HOUR)
    assert history.watched < HOUR
