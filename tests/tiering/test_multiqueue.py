import pytest

from memoffload.tiering import multiqueue

LIFETIME = 60


def ranked(*rounds):
    rank = multiqueue.RegionRank()
    for hits in rounds:
        rank.observe(hits, 5, LIFETIME)
    return rank


def test_a_region_moves_up_a_queue_at_each_power_of_two():
    assert [ranked(*[4] * rounds).queue for rounds in range(9)] == [multiqueue.VICTIMS, 2, 3, 3, 4, 4, 4, 4, 5]


def test_it_drops_a_queue_after_a_lifetime_and_is_a_victim_after_two_without_an_access():
    trickle = [1, 0, 0] * 4
    start = ranked(*trickle).queue
    assert [ranked(*trickle, *[0] * rounds).queue for rounds in (12, 24)] == [start - 1, multiqueue.VICTIMS]


def test_a_steady_trickle_never_reaches_the_migration_threshold():
    assert ranked(*[1, 0] * 1000).queue < multiqueue.MIGRATION_QUEUE


def test_a_popular_region_that_falls_silent_expires_early_unless_the_whole_container_has_paused():
    silent, paused = ranked(40, 40, 0), ranked(40, 40)
    paused.observe(0, 5, LIFETIME, activity=0)
    assert (silent.queue, paused.queue) == (multiqueue.VICTIMS, 6)


def test_the_rate_allows_for_accesses_that_share_an_interval_and_stays_finite():
    assert multiqueue.access_rate(0.01) == pytest.approx(0.01, rel=0.01)
    assert 5 < multiqueue.access_rate(5) < multiqueue.access_rate(1 / multiqueue.SAMPLE_INTERVAL) < 100
