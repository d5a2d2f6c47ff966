from datetime import timedelta

import pytest

from memoffload_operator import service
from memoffload_operator.cache.watched_kind import WatchEvent
from tests.operator.assignments.test_extras import FAR, OWNER, PROFILE, ReportingCluster
from tests.operator.builders import NOW, Clock, cache, failed, pod, policy, restarted
from tests.operator.resolution import test_autotuner_overrides as tuned

ENFORCE = {"mode": "Enforce"}
USUAL, CAUTIOUS = ("80%", "2m", "1m"), ("40%", "8m", "10m")
JOB = {"ownerReferences": [{"kind": "Job", "name": "sum", "controller": True}]}


def settings(seen):
    seen.resolve()
    found = {each.pod: each.settings for each in seen.node_spec("node").assignments}
    for each in found.values():
        each.check()
    return {name: (each.max_offload, each.cold_age, each.warmup) for name, each in found.items()}


def deliver(seen, body, event=WatchEvent.CHANGED):
    service._handle(seen, service._watched_kinds(seen)[-1], event, body)


def test_only_the_successor_of_a_killed_container_is_treated_with_caution_and_only_for_a_week():
    clock = Clock()
    pods = pod("killed", status=restarted("killed")), pod("crashed", status=restarted("crashed", "Error")), pod("well")
    seen = cache(*pods, policy(spec=ENFORCE), clock=clock)
    assert settings(seen) == {"killed": CAUTIOUS, "crashed": USUAL, "well": USUAL}
    clock.now += timedelta(days=7)
    assert set(settings(seen).values()) == {USUAL}


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        (ENFORCE | {"maxOffload": "0.000001%", "tuning": {"coldAge": "2.001s", "warmup": "0s"}}, ("0%", "9s", "10m")),
        (ENFORCE | {"maxOffload": "75%", "tuning": {"coldAge": "7h", "warmup": "20h"}}, ("37.5%", "8h", "24h")),
        ({}, USUAL),
    ],
)
def test_caution_stays_inside_the_bounds_and_leaves_an_observers_estimate_alone(spec, expected):
    assert settings(cache(pod(status=restarted("web")), policy(spec=spec))) == {"web": expected}


def test_a_pod_that_replaces_a_failed_one_is_its_successor_while_that_one_is_kept():
    later = {"creationTimestamp": (NOW + timedelta(minutes=2)).isoformat()}
    clock = Clock(NOW + timedelta(minutes=3))
    pods = pod("first", **JOB), pod("parallel", **JOB), pod("retry", **JOB, **later), pod("stranger", **later)
    seen = cache(*pods, policy(spec=ENFORCE), clock=clock)
    deliver(seen, ended := pod("first", status=failed("first", NOW + timedelta(minutes=1)), **JOB))
    assert settings(seen) == {"parallel": USUAL, "retry": CAUTIOUS, "stranger": USUAL}
    deliver(seen, ended, WatchEvent.DELETED)
    assert settings(seen)["retry"] == USUAL
    deliver(seen, ended)
    clock.now += timedelta(days=7)
    assert (settings(seen)["retry"], seen.failed_pods.by_uid) == (USUAL, {})


def test_a_successor_makes_no_warm_start_even_from_a_sibling_with_its_settings():
    cluster = ReportingCluster(FAR)
    for name in ("a", "b"):
        cluster.cache.pods.put(pod(name, status=restarted(name), ownerReferences=OWNER))
        assert "inherited" not in cluster.sync()[name]
        cluster.sync(**{name: {"lore": PROFILE}})


def test_a_canary_keeps_the_candidate_that_its_rollout_waits_for():
    seen = tuned.seen(tuned.APPLY, tuned.rolling_out(tuned.APPLY))
    for name in tuned.PODS:
        seen.pods.put(pod(name, status=restarted(name)))
    assert [settings(seen)[name] for name in tuned.PODS] == [("40%", "2m", "0s"), CAUTIOUS, CAUTIOUS]
