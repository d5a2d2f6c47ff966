import pytest

from tests.operator.builders import cache, meta, pod, policy, running

EARLIER = "2020-01-01T00:00:00Z"
STATIC = {"kubernetes.io/config.mirror": "f" * 32, "kubernetes.io/config.hash": "f" * 32}


def assignments(seen):
    seen.resolve()
    return seen.node_spec("node").assignments


def winners(*bodies):
    return [each.policy for each in assignments(cache(*bodies))]


@pytest.mark.parametrize(
    ("loser", "winner"),
    [
        (policy("a", {"precedence": 9}, namespace="", creationTimestamp=EARLIER), policy("b")),
        (policy("a", creationTimestamp=EARLIER), policy("b", {"precedence": 1})),
        (policy("a"), policy("b", creationTimestamp=EARLIER)),
        (policy("c"), policy("b")),
    ],
    ids=["namespace", "precedence", "age", "name"],
)
def test_one_policy_wins_whatever_the_order(loser, winner):
    assert winners(pod(), loser, winner) == winners(winner, loser, pod()) == ["shop/b"]


def test_a_policy_reaches_no_other_namespace():
    assert winners(pod(), policy(namespace="other")) == []


@pytest.mark.parametrize(("value", "count"), [("true", 0), ("True", 0), ("yes", 0), ("false", 1)])
def test_opt_out(value, count):
    assert len(winners(pod(annotations={"memoffload.io/exclude": value}), policy())) == count


@pytest.mark.parametrize("system", [pod(priority=2_000_000_000), pod(annotations=STATIC)], ids=["critical", "static"])
def test_system_pods_need_a_cluster_policy_that_asks(system):
    assert winners(system, policy("a"), policy("b", namespace="")) == []
    assert winners(system, policy("a"), policy("b", {"includeSystemPods": True}, namespace="")) == ["b"]


def test_a_static_pod_goes_by_kubelets_uid():
    (found,) = assignments(cache(pod(annotations=STATIC), policy("b", {"includeSystemPods": True}, namespace="")))
    assert found.pod_uid == "f" * 32


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (pod(), "LatencyCritical"),
        (pod(priority=-1), "BestEffort"),
        (pod(status={"qosClass": "BestEffort"}), "BestEffort"),
    ],
)
def test_default_class(body, expected):
    assert assignments(cache(body, policy()))[0].settings.workload_class == expected


def test_native_sidecars_are_assigned_and_finished_init_containers_are_not():
    finished = running("web", "setup") | {"state": {"terminated": {}}}
    body = pod(status={"initContainerStatuses": [finished, running("web", "proxy")]})
    found = assignments(cache(body, policy(spec={"containers": [{"name": "proxy", "class": "BestEffort"}]})))
    assert {each.container: each.settings.tiers[0] for each in found} == {"app": "Zswap", "proxy": "Swap"}


@pytest.mark.parametrize(("store", "name"), [("namespaces", "shop"), ("nodes", "node")])
def test_cluster_policy_follows_the_labels_of_namespaces_and_nodes(store, name):
    spec = {"namespaceSelector": {"matchLabels": {"team": "a"}}, "nodeSelector": {"matchLabels": {"pool": "big"}}}
    seen = cache(pod(), policy(spec=spec, namespace=""))
    assert len(assignments(seen)) == 1
    getattr(seen, store).put({"metadata": meta(name)})
    assert assignments(seen) == []


def test_cluster_policy_waits_for_a_namespace_that_has_not_been_seen():
    not_in = {"matchExpressions": [{"key": "team", "operator": "NotIn", "values": ["b"]}]}
    assert winners(pod(namespace="new"), policy(spec={"namespaceSelector": not_in}, namespace="")) == []


def test_only_a_change_that_matters_marks_anything_dirty():
    seen = cache(pod(labels={"app": "web"}), policy(spec={"selector": {"matchLabels": {"app": "web"}}}))
    seen.dirty_nodes.clear()
    seen.dirty_policies.clear()
    seen.pods.put(pod(labels={"app": "web"}, status={"podIP": "192.0.2.1"}))
    seen.pods.put(pod("unselected"))
    seen.resolve()
    assert not seen.dirty_nodes | seen.low_priority_nodes | seen.dirty_policies

    seen.pods.remove("uid-web")
    assert assignments(seen) == []
    assert (seen.dirty_nodes, seen.low_priority_nodes, seen.dirty_policies) == (set(), {"node"}, {"uid-policy"})


@pytest.mark.parametrize(
    ("changed", "urgent"),
    [
        (pod(status={"containerStatuses": []}), False),
        (pod(status={"containerStatuses": [running("restarted", "app")]}), True),
        (pod(annotations={"memoffload.io/exclude": "true"}), True),
    ],
    ids=["ended", "restarted", "opted-out"],
)
def test_only_the_end_of_a_container_can_wait(changed, urgent):
    seen = cache(pod(), policy())
    before = assignments(seen)
    seen.dirty_nodes.clear()
    seen.pods.put(changed)
    assert assignments(seen) != before
    assert seen.dirty_nodes | seen.low_priority_nodes == {"node"}
    assert bool(seen.dirty_nodes) == urgent
