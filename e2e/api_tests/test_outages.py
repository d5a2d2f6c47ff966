"""The real operator and agent, while their way to a real API server fails. The cgroups here are plain files.

Neither may exit, the container must keep its managed settings throughout, and in the end it has its own back.
"""

import json
import signal
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from e2e.api_tests.made_up import add_pod
from e2e.api_tests.test_services import assigned
from e2e.lab.control_plane import ControlPlane
from e2e.support import accounts, policies, services, waiting, wire
from tests.agent.conftest import FakeTree
from tests.agent.test_loop import READINGS
from tests.operator import builders

NODE = "node"
# With no tier and so long a warm-up, it neither depends on this machine's swap nor ages any page.
POLICY = policies.quick("all", {"tiers": [], "tuning": {"warmup": "24h"}})
FLOW_CONTROL = "flowcontrol.apiserver.k8s.io/v1"


@pytest.fixture(scope="module")
def plane():
    with ControlPlane() as started:
        yield started


@pytest.fixture(scope="module")
def system(plane):
    installed = accounts.install_chart(plane)
    installed.apply({"apiVersion": "v1", "kind": "Node", "metadata": {"name": NODE}})
    return installed


@pytest.fixture
def scene(plane, system, tenant, tmp_path):
    cgroups = FakeTree(tmp_path / "cgroup")
    cgroups.add("", READINGS)
    add_pod(tenant, NODE, "app")
    uid, id_ = tenant.get("pod", "app")["metadata"]["uid"], builders.running("app", "app")["containerID"][-64:]
    cgroup = cgroups.add(f"kubepods/pod{uid}/{id_}", READINGS | {"memory.swap.max": "0"})
    tenant.apply(POLICY)
    with ExitStack() as stack:
        line = stack.enter_context(wire.Wire(plane.port))

        def start(component, name, *arguments):
            login = accounts.Login(NODE, line.port)
            return stack.enter_context(services.Service(system, component, tmp_path / name, *arguments, login=login))

        def enforced():
            return cgroup.knob("memory.zswap.writeback") == "0"

        def operator(name, *arguments):
            return start("operator", name, "--lease=memoffload-operator", f"--identity={name}", *arguments)

        def new_agent():
            return start("agent", "agent", f"--node-name={NODE}", *paths)

        first = operator("first")
        paths = f"--cgroup-root={cgroups.mount}", f"--lru-gen={tmp_path / 'none'}", f"--damon={tmp_path / 'none'}"
        scene = SimpleNamespace(first=first, agent=new_agent(), line=line, operator=operator, enforced=enforced)
        scene.new_agent = new_agent
        waiting.until("the container is managed", enforced)
        yield scene

        tenant.kubectl("delete", "mop", "--all")
        waiting.until("it is released", lambda: not enforced())
        assert scene.agent.fetch("/healthz") == "ok"
        assert scene.agent.stop() == 0
        assert (cgroup.knob("memory.low"), cgroup.journal_copy(), [*(tmp_path / "agent/state/journal").iterdir()]) == (
            "0",
            b"",
            [],
        )
    system.kubectl("delete", "lease", "--all")


def follows(tenant, scene, pod):
    """Both see a change: the operator assigns a new pod, and the agent reports on it."""
    add_pod(tenant, NODE, pod)

    def reported():
        assert scene.enforced()
        return [each["containerId"] for each in tenant.get("mon", NODE).get("status", {}).get("containers", ())]

    id_ = builders.running(pod, "app")["containerID"][-64:]
    waiting.until(f"the agent has heard of {pod}", reported, lambda seen: id_ in seen, 400)


@pytest.mark.outages
def test_watches_that_go_silent_are_opened_again(scene, tenant):
    scene.line.silence()
    follows(tenant, scene, "later")
    assert scene.first.fetch("/healthz") == "ok"


def test_deletions_that_a_restart_of_the_api_server_hid_are_found(plane, scene, tenant):
    follows(tenant, scene, "doomed")
    scene.line.cut()
    version = tenant.get("pod", "doomed")["metadata"]["resourceVersion"]
    tenant.kubectl("delete", "pod", "doomed", "--force")
    plane.kill_api_server()
    plane.start_api_server()
    assert '"code":410' in tenant.kubectl(
        "get", "--raw", f"/api/v1/pods?watch=1&timeoutSeconds=9&resourceVersion={version}"
    )
    assert (scene.first.fetch("/healthz"), scene.agent.fetch("/healthz"), scene.enforced()) == ("ok", "ok", True)
    scene.line.refusing = False
    assigned(tenant, NODE, {"app": "all"})


def test_both_wait_out_too_many_requests(plane, system, scene, tenant):
    """Even a level with no seats serves one request at a time, so a squatter takes that place."""

    def apply(kind, name, spec):
        system.apply({"apiVersion": FLOW_CONTROL, "kind": kind, "metadata": {"name": name}, "spec": spec})

    limited = {"nominalConcurrencyShares": 0, "borrowingLimitPercent": 0, "limitResponse": {"type": "Reject"}}
    everything = {"verbs": ["*"], "apiGroups": ["*"], "resources": ["*"], "namespaces": ["*"], "clusterScope": True}
    subjects = {
        "ours": {"kind": "ServiceAccount", "serviceAccount": {"namespace": system.namespace, "name": "*"}},
        "squatter": {"kind": "User", "user": {"name": "squatter"}},
    }
    apply("PriorityLevelConfiguration", "jail", {"type": "Limited", "limited": limited})
    for name, subject in subjects.items():
        rules = [{"subjects": [subject], "resourceRules": [everything]}]
        apply(
            "FlowSchema",
            name,
            {"priorityLevelConfiguration": {"name": "jail"}, "matchingPrecedence": 2, "rules": rules},
        )

    with ExitStack() as stack:
        stack.callback(system.kubectl, "delete", "flowschema", *subjects)

        def refusals(name):
            stack.enter_context(plane.stalled_request("squatter"))
            lines, start = plane.get("/metrics").splitlines(), f'rejected_requests_total{{flow_schema="{name}"'
            return sum(float(each.split()[-1]) for each in lines if start in each)

        waiting.until("the place is taken", lambda: refusals("squatter"))
        scene.line.cut()
        scene.line.refusing = False
        waiting.until("they are turned away again and again", lambda: refusals("ours"), lambda count: count > 20)
        assert (scene.first.fetch("/healthz"), scene.agent.fetch("/healthz"), scene.enforced()) == ("ok", "ok", True)
    follows(tenant, scene, "later")


def test_a_rotated_token_is_taken_up(system, scene, tenant):
    """Each token is bound to the account's UID, so a new account ends the old ones."""
    old = system.kubectl("create", "token", "memoffload-operator").strip()
    for service in (scene.first, scene.agent):
        service.process.send_signal(signal.SIGSTOP)
    for component, service in (("operator", scene.first), ("agent", scene.agent)):
        system.kubectl("delete", "serviceaccount", f"memoffload-{component}")
        system.kubectl("create", "serviceaccount", f"memoffload-{component}")
        service.log_in(accounts.Login(node=NODE, port=scene.line.port))
    review = json.dumps({"apiVersion": "authentication.k8s.io/v1", "kind": "TokenReview", "spec": {"token": old}})
    waiting.until("it is refused", lambda: "error:" in system.kubectl("create", "-f-", "-oyaml", stdin=review))
    scene.line.cut()
    scene.line.refusing = False
    for service in (scene.first, scene.agent):
        service.process.send_signal(signal.SIGCONT)
    follows(tenant, scene, "later")
    assert scene.first.fetch("/healthz") == "ok"


def test_two_replicas_fail_over_with_one_writer_at_a_time(system, scene, tenant):
    def leads(replica):
        return "memoffload_operator_leader 1.0" in replica.fetch("/metrics")

    def generation():
        return tenant.get("mon", NODE)["metadata"]["generation"]

    # Its limits differ, so two writers would rewrite the node's spec in turn.
    second = scene.operator("second", '--limits={"maxPool": "1%"}').wait_ready()
    before = generation()
    follows(tenant, scene, "a")
    assert (leads(scene.first), leads(second), generation()) == (True, False, before + 1)

    scene.first.process.send_signal(signal.SIGSTOP)
    waiting.until("the second writes", lambda: tenant.get("mon", NODE)["spec"]["limits"]["maxPool"] == "1%")
    scene.first.process.send_signal(signal.SIGCONT)
    waiting.until("the first stands by", lambda: not leads(scene.first))
    follows(tenant, scene, "b")
    assert generation() == before + 3

    second.kill()
    follows(tenant, scene, "c")
    assert scene.first.stop() == 0
    assert not system.get("lease", "memoffload-operator")["spec"].get("holderIdentity")
    scene.operator("third")


@pytest.mark.outages
def test_a_policy_that_is_deleted_while_both_are_dead_ends_when_they_return(scene, tenant):
    scene.first.kill()
    scene.agent.kill()
    tenant.kubectl("delete", "mop", "--all")
    scene.agent = scene.new_agent().wait_ready()
    waiting.until("the agent follows the old spec", scene.enforced)
    scene.operator("first")
    waiting.until("the spec is empty", lambda: not tenant.get("mon", NODE)["spec"]["assignments"])
    waiting.until("it is released", lambda: not scene.enforced())
