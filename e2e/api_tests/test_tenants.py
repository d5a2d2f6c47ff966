"""What one node's agent, one namespace's users and a former leader cannot do to the others."""

import json
from pathlib import Path

import pytest

from e2e.api_tests.made_up import add_pod, set_status
from e2e.api_tests.test_services import assigned
from e2e.support import policies, waiting
from memoffload import kube as client
from memoffload.api import kinds, schema
from memoffload_operator import objects
from memoffload_operator.client import Api

pytestmark = pytest.mark.gate


def test_an_agent_writes_its_own_nodes_object_and_no_other(system, node, tmp_path):
    for name in (node, f"{node}-other"):
        system.apply(
            {"apiVersion": schema.API_VERSION, "kind": "MemoryOffloadNode", "metadata": {"name": name}, "spec": {}}
        )
    config = json.loads(system.kubectl("config", "view", "--flatten", "-o", "json"))

    def write(name, *binding):
        config["users"][0]["user"] = {"token": system.kubectl("create", "token", "memoffload-agent", *binding).strip()}
        (tmp_path / "kubeconfig").write_text(json.dumps(config))
        patch = {"status": {"savedBytes": 1}}
        client.Client(tmp_path / "kubeconfig").call("PATCH", f"{kinds.NODE.path(name)}/status", patch)

    add_pod(system, node, node, serviceAccountName="memoffload-agent")
    as_its_pod = "--bound-object-kind=Pod", f"--bound-object-name={node}"
    for name, binding in ((f"{node}-other", as_its_pod), (node, ())):
        with pytest.raises(client.ApiError, match="only the object of the node that its token is bound to"):
            write(name, *binding)
    write(node, *as_its_pod)
    assert system.get("mon", node)["status"]["savedBytes"] == 1
    system.kubectl("delete", "pod", node, "--force")


def test_a_namespaces_policy_reaches_no_other_namespace_and_no_system_pod(system, service, tenant, node):
    neighbour = tenant.within(f"{tenant.namespace}-b")
    system.kubectl("create", "namespace", neighbour.namespace)
    add_pod(neighbour, node, "theirs")
    add_pod(tenant, node, "ours")
    add_pod(tenant, node, "vital", priorityClassName="system-node-critical")
    tenant.apply(policies.quick("greedy", {"precedence": 1_000_000}))
    with service("operator"):
        assigned(tenant, node, {"ours": "greedy"})


def test_a_pod_with_outsize_fields_and_an_agent_with_a_wild_clock_hold_nobody_up(service, tenant, node):
    add_pod(tenant, node, "odd", owner="<" * 15_000, resources={"requests": {"memory": "1e300"}})
    tenant.apply(policies.quick("all", {}))
    with service("operator") as operator:
        assigned(tenant, node, {"odd": "all"})
        set_status(tenant, "mon", node, reportedAt="9999-12-31T23:59:59Z")
        add_pod(tenant, node, "plain")
        assigned(tenant, node, {"odd": "all", "plain": "all"})
        waiting.until("the status follows", lambda: tenant.get("mop", "all")["status"]["matchedPods"] == 2)
        assert "api_errors_total 0.0" in operator("/metrics")
    assert "<" not in json.dumps(tenant.get("mon", node))
    assert len(json.dumps(tenant.get("mon", node, "--show-managed-fields"))) < 5000


def test_a_former_leaders_late_write_is_refused(system, node):
    writer = Api(client.Client(Path(system.environment["KUBECONFIG"])))
    host = objects.NodeOrNamespace.parse(system.get("node", node))
    known = writer.write_node_spec(host, {}, None)["metadata"]["generation"]
    writer.write_node_spec(host, {"limits": {"paused": True}}, known)
    with pytest.raises(client.ApiError, match=": 422 "):
        writer.write_node_spec(host, {"limits": {"paused": False}}, known)
    assert writer.node_object(node)["spec"]["limits"]["paused"]
