"""The operator and the agent against a real API server. The pods are objects only: the cluster tests run real ones."""

import pytest

from e2e.api_tests.made_up import add_pod
from e2e.support import kube, policies, waiting

pytestmark = pytest.mark.gate


def assigned(tenant, node, expected):
    def read():
        found = tenant.get("mon", f"--field-selector=metadata.name={node}")["items"]
        return found and {each["pod"]: each["policy"].rpartition("/")[2] for each in found[0]["spec"]["assignments"]}

    waiting.until(f"the assignments are {expected}", read, lambda seen: seen == expected, 60)


def test_assignments_follow_pods_labels_and_policies(service, tenant, node):
    with service("operator"):
        assigned(tenant, node, {})
        tenant.apply(policies.quick("web", {"selector": {"matchLabels": {"app": "web"}}}))
        add_pod(tenant, node, "a", "web")
        add_pod(tenant, node, "b", "db")
        assigned(tenant, node, {"a": "web"})

        spec = {"namespaceSelector": {"matchLabels": {"offload": node}}, "precedence": 5}
        tenant.apply(policies.quick("wide", spec, "ClusterMemoryOffloadPolicy"))
        tenant.kubectl("label", "namespace", tenant.namespace, f"offload={node}")
        assigned(tenant, node, {"a": "web", "b": "wide"})
        waiting.until(
            "the loser says so", lambda: tenant.get("cmop", "wide").get("status", {}).get("overriddenPods") == 1
        )

        tenant.kubectl("label", "pod", "b", "--overwrite", "app=web")
        tenant.kubectl("annotate", "pod", "a", "memoffload.io/exclude=true")
        assigned(tenant, node, {"b": "web"})
        tenant.kubectl("delete", "pod", "b", "--force")
        assigned(tenant, node, {})
        tenant.kubectl("delete", "mon", node)
        assigned(tenant, node, {})


def test_a_restarted_operator_withdraws_nothing_and_catches_up(service, tenant, node):
    tenant.apply(policies.quick("all", {}))
    for name in ("stays", "goes"):
        add_pod(tenant, node, name, "web")
    with service("operator"):
        assigned(tenant, node, {"stays": "all", "goes": "all"})
    generation = tenant.get("mon", node)["metadata"]["generation"]
    tenant.kubectl("delete", "pod", "goes", "--force")
    with service("operator"):
        assigned(tenant, node, {"stays": "all"})
    assert tenant.get("mon", node)["metadata"]["generation"] == generation + 1


def test_an_unsupported_node_says_why_and_its_agent_stays_up(service, tenant, node, tmp_path):
    add_pod(tenant, node, "a", "web")
    with service("operator"), service("agent", "--node-name", node, "--cgroup-root", tmp_path, node=node) as agent:
        tenant.apply(policies.quick("all", {}))
        ready = waiting.until(
            "the policy knows",
            lambda: kube.condition(tenant.get("mop", "all"), "Ready"),
            lambda seen: seen.get("reason") == "NodeUnsupported",
        )
        assert ready["status"] == "False"
        assert "systemd.unified_cgroup_hierarchy=1" in ready["message"]
        assert kube.condition(tenant.get("mon", node), "Ready")["reason"] == "NoCgroupV2"
        assert agent("/healthz") == "ok"
        assert "memoffload_node_supported 0.0" in agent("/metrics")
        waiting.until("there is an Event", lambda: tenant.get("events", "--field-selector=type=Warning")["items"])
