import pytest

from memoffload.api import node, workloads
from memoffload.units import DAY
from memoffload_operator import objects
from memoffload_operator.status import rightsizing
from tests.operator import builders
from tests.operator.status.test_policy_status import ENFORCE, build, report

MIB = 1 << 20
WEB = {
    "ownerReferences": [{"kind": "ReplicaSet", "name": "web-5d9", "controller": True}],
    "labels": {"pod-template-hash": "5d9"},
}


def replica(name="a", request="1Gi", limit=None, need=400, days=7, status=None, **reported):
    body = builders.pod(name, status=status, requests={"memory": request}, limits=limit and {"memory": limit}, **WEB)
    pod = objects.Pod.parse(body)
    measured = {"peak_need_bytes": need and need * MIB, "watched_seconds": int(days * DAY)}
    return rightsizing.Replica(
        pod, pod.containers[0], node.CgroupStatus(revision="", **{"state": ""} | measured | reported)
    )


def advice(*replicas, earlier=None, **rules):
    (found,) = rightsizing.advise(replicas, rightsizing.Rules(**{"autoscalers": {}, "running": {}} | rules), earlier)
    return found


def test_the_largest_replica_sets_the_request_and_all_of_them_free_memory():
    found = advice(replica("a", need=300), replica("b", saved_bytes=200 * MIB), replica("new", need=None, days=0))
    assert (found.workload, found.recommended, found.confidence) == ("Deployment/web", "472Mi", "High")
    assert (found.freed_bytes, found.unoffloaded_bytes) == (3 * (1024 - 472) * MIB, 600 * MIB)


def test_a_short_history_gets_more_headroom_and_less_confidence():
    found = advice(replica(days=1))
    assert (found.recommended, found.confidence) == ("520Mi", "Low")


def test_a_request_rises_as_far_as_its_limit():
    found = advice(replica(request="100Mi", limit="450M"))
    assert (found.reason, found.recommended, found.freed_bytes) == ("Raise", "450000000", 100 * MIB - 450_000_000)


def test_history_from_pods_that_are_gone_counts():
    earlier = {("shop", "Deployment/web", "app"): rightsizing.Measured(600 * MIB, 3 * DAY)}
    found = advice(replica(days=0.1), earlier=earlier)
    assert (found.recommended, found.confidence) == ("720Mi", "Medium")


KILLED = builders.running("a", "app") | {"lastState": {"terminated": {"reason": "OOMKilled"}}}


@pytest.mark.parametrize(
    ("reason", "given", "rules"),
    [
        ("NoData", {"need": None}, {}),
        ("ShortHistory", {"days": 0.9}, {}),
        ("OutsideSlo", {"harmed": True}, {}),
        ("OomKilled", {"days": 2, "status": {"containerStatuses": [KILLED]}}, {}),
        ("NoRequest", {"request": "0"}, {}),
        ("AlreadyRight", {"request": "500Mi"}, {}),
        ("Guaranteed", {"status": {"qosClass": "Guaranteed"}}, {}),
        ("PartlyManaged", {"state": "Failed"}, {}),
        ("Autoscaled", {}, {"autoscalers": {("shop", "Deployment/web"): "an HPA"}}),
    ],
)
def test_it_declines_with_a_reason(reason, given, rules):
    found = advice(replica(**given), **rules)
    assert (found.reason, found.recommended, found.freed_bytes) == (reason, None, None)


def test_a_guaranteed_pod_is_advised_on_request():
    assert advice(replica(status={"qosClass": "Guaranteed"}), allow_burstable=True).reason == "Lower"


def test_a_replica_that_is_not_managed_stops_a_lower_request_until_it_goes():
    pods = [
        builders.pod(name, requests={"memory": "1Gi"}, annotations={"memoffload.io/exclude": out}, **WEB)
        for name, out in (("a", "false"), ("b", "true"))
    ]
    seen = report(builders.cache(*pods, ENFORCE), {"peakNeedBytes": 400 * MIB, "watchedSeconds": 7 * DAY})
    seen.note_autoscalers({})
    assert build(seen).right_sizing.containers[0].reason == "PartlyManaged"
    seen.pods.remove("uid-b")
    assert build(seen).right_sizing.containers[0].reason == "Lower"


def test_policy_status_lists_the_largest_and_sums_all():
    pods = [builders.pod(f"p{number}", requests={"memory": f"{number + 1}Gi"}) for number in range(25)]
    seen = report(builders.cache(*pods, ENFORCE), *[{"peakNeedBytes": 400 * MIB, "watchedSeconds": 7 * DAY}] * 25)
    assert build(seen).right_sizing is None, "it advised before it knew of the autoscalers"
    seen.note_autoscalers({})
    found = build(seen).right_sizing
    assert (len(found.containers), found.omitted, found.containers[0].workload) == (20, 5, "Pod/p24")
    assert found.freed_bytes == (sum(range(1, 26)) * 1024 - 25 * 472) * MIB


@pytest.mark.parametrize(
    ("kind", "name", "expected"),
    [
        ("ReplicaSet", "web-5d9", "Deployment/web"),
        ("ReplicaSet", "by-hand", "ReplicaSet/by-hand"),
        ("Job", "nightly-29963520", "CronJob/nightly"),
        ("Job", "import-20261221", "Job/import-20261221"),
        ("StatefulSet", "db", "StatefulSet/db"),
        ("Node", "node", "Pod/a"),
    ],
)
def test_a_pod_names_its_workload(kind, name, expected):
    owned = WEB | {"ownerReferences": [{"kind": kind, "name": name, "controller": True}]}
    assert workloads.of(builders.meta("a", **owned, creationTimestamp="2026-12-21T00:00:05Z")) == expected
