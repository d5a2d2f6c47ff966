from memoffload_operator.cache.watched_kind import WatchedKind, WatchEvent
from tests.operator.builders import cache, pod


def test_events_change_the_store_and_only_a_list_asks_for_a_resync():
    pods = WatchedKind("v1", "pods", cache().pods)
    pods.apply(WatchEvent.CHANGED, pod("a"))
    assert not pods.relisted.is_set()
    pods.apply(WatchEvent.LISTED, pod("b"))
    pods.apply(WatchEvent.DELETED, pod("a"))
    assert (list(pods.store.by_uid), pods.relisted.is_set()) == (["uid-b"], True)


def test_an_object_that_cannot_be_parsed_is_left_out_until_it_is_deleted():
    pods, broken = WatchedKind("v1", "pods", cache(pod()).pods), pod(requests={"memory": "plenty"})
    pods.apply(WatchEvent.CHANGED, broken)
    assert (pods.store.by_uid, pods.unreadable) == ({}, {"uid-web"})
    pods.apply(WatchEvent.DELETED, broken)
    assert not pods.unreadable
