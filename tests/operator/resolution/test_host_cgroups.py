from memoffload.api import conditions
from memoffload_operator.status import policy_status
from tests.operator import builders

SLICE = {"selector": {"matchLabels": {"no": "pod"}}, "hostCgroups": ["/system.slice/"], "mode": "Enforce"}


def cluster_policy(name, **spec):
    return builders.policy(name, SLICE | spec, namespace="")


def winners(cache):
    return {each.path: each.policy for each in cache.node_spec("node").host_cgroups}


def test_precedence_and_the_node_selector_decide_each_path():
    elsewhere = cluster_policy("elsewhere", precedence=9, nodeSelector={"matchLabels": {"pool": "small"}})
    wider = cluster_policy("wider", hostCgroups=["system.slice", "user.slice"])
    cache = builders.cache(elsewhere, wider, cluster_policy("x", precedence=1))
    assert winners(cache) == {"system.slice": "x", "user.slice": "wider"}


def test_dropping_the_field_or_the_policy_releases_the_services():
    cache = builders.cache(cluster_policy("a"), cluster_policy("b"))
    cache.cluster_policies.put(builders.policy("a", namespace=""))
    assert winners(cache) == {"system.slice": "b"}
    cache.dirty_nodes.clear()
    cache.cluster_policies.remove("uid-b")
    assert (winners(cache), cache.dirty_nodes) == ({}, {"node"})


def test_status_sums_the_services_that_the_agents_found():
    cache = builders.cache(cluster_policy("a"))

    def status():
        return policy_status.build(cache.policy("uid-a"), cache, None, builders.NOW)

    assert conditions.find(status().conditions, "Ready").reason == "WaitingForAgents"
    (assignment,) = cache.node_spec("node").host_cgroups
    common = {"assignment": "system.slice", "revision": assignment.revision, "state": "Settled", "savedBytes": 5}
    services = [{"cgroup": f"system.slice/{name}.service", **common} for name in "xy"]
    cache.offload_nodes.put({"metadata": builders.meta("node"), "status": {"hostCgroups": services}})
    assert (status().saved_bytes, conditions.find(status().conditions, "Ready").reason) == (10, "Enforcing")


def test_a_pods_priority_reaches_its_node():
    (assignment,) = builders.cache(builders.policy(), builders.pod(priority=-7)).node_spec("node").assignments
    assert assignment.priority == -7
