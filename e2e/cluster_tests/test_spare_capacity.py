"""Saved memory is lent through the real scheduler, and taken back."""

import pytest

from e2e.support import kube, policies, sample_shop, waiting
from e2e.support.evidence import MIB
from memoffload.api import scalars
from memoffload.api.node import RECLAIMED_MEMORY

pytestmark = pytest.mark.lab_node
OWNER_MIB, BORROWED_MIB, MARGIN_MIB = 768, 128, 200


def offer(shop):
    return shop.kube.get("node", shop.node)["status"]["allocatable"].get(RECLAIMED_MEMORY)


def meminfo(shop, key):
    return int(shop.target.node_shell.read("/proc/meminfo").partition(f"{key}:")[2].split()[0]) * 1024


@pytest.fixture
def lending(shop):
    shop.install_chart(*sample_shop.LENDING)
    shop.kube.kubectl("delete", "mop", "--all")
    yield shop
    shop.kube.kubectl("delete", "--ignore-not-found", "mop/owner", "pod/owner", "pod/borrower")


@pytest.mark.timeout(2700)
@pytest.mark.long
def test_a_pending_pod_runs_on_saved_memory_and_leaves_when_the_owner_wants_it_back(lending):
    shop = lending
    owner = shop.pages_pod("owner", "owner", f"--mib {OWNER_MIB} --hot 20 --pass-seconds 2 --random 10")
    owner["spec"]["containers"][0]["resources"] = {"limits": {"memory": "1Gi"}}
    borrower = shop.pages_pod("borrower", "borrower", "--mib 96 --pass-seconds 2")
    borrower["spec"]["containers"][0]["resources"] = {
        "requests": {"memory": "0"},
        "limits": {"memory": f"{BORROWED_MIB}Mi", RECLAIMED_MEMORY: f"{BORROWED_MIB}Mi"},
    }
    del borrower["spec"]["nodeName"]
    shop.kube.apply(owner)
    shop.wait_filled("owner")
    waiting.until("nothing is on offer", lambda: offer(shop) is None)
    shop.kube.apply(borrower)
    waiting.until(
        "the scheduler has turned it down",
        lambda: kube.condition(shop.kube.get("pod", "borrower"), "PodScheduled").get("message", ""),
        lambda message: f"Insufficient {RECLAIMED_MEMORY}" in message,
    )

    calm = {"memoryPressure": "20%", "ioPressure": "20%", "promotionRate": "5%"}
    shop.kube.apply(policies.quick("owner", {"selector": {"matchLabels": {"app": "owner"}}, "slo": calm}))
    waiting.until("it is scheduled", lambda: shop.kube.get("pod", "borrower")["spec"].get("nodeName"), timeout=1200)
    assert BORROWED_MIB * MIB <= scalars.byte_count(offer(shop)) <= shop.look("owner").saved / 2 + 8 * MIB
    shop.wait_filled("borrower")
    waiting.until("the owner has settled", lambda: shop.look("owner").saved > 2 * MARGIN_MIB * MIB, timeout=900)

    # The node is made nearly full by moving its floor, since filling it would take minutes under emulation.
    floor = (meminfo(shop, "MemAvailable") - MARGIN_MIB * MIB) / meminfo(shop, "MemTotal")
    shop.install_chart(*sample_shop.LENDING, f"--set=limits.minAvailable={floor:.1%}")
    waiting.until(
        "the agent has the new floor",
        lambda: shop.kube.get("mon", shop.node),
        lambda body: (
            body["spec"]["limits"]["minAvailable"] != "10%"
            and body["status"]["observedGeneration"] == body["metadata"]["generation"]
        ),
    )
    assert "deletionTimestamp" not in shop.kube.get("pod", "borrower")["metadata"]
    shop.kube.shell("owner", "kill -USR1 1")  # It reads every page.

    waiting.until("the borrower is gone", lambda: not shop.kube.get("pods", "--selector=app=borrower")["items"])
    (event,) = shop.kube.get("events", "--field-selector=reason=ReclaimedMemoryEvicted")["items"]
    assert event["involvedObject"]["name"] == "borrower"
    waiting.until("the owner has all its pages", lambda: "intact" in shop.kube.kubectl("logs", "owner"))
    for pod in ("owner", "redis"):
        statuses = shop.kube.get("pod", pod)["status"]["containerStatuses"]
        assert {(each["restartCount"], each["ready"]) for each in statuses} == {(0, True)}


@pytest.mark.long
def test_uninstalling_takes_the_resource_off_the_node(lending):
    stale = f'{{"status": {{"capacity": {{"{RECLAIMED_MEMORY}": "1Gi"}}}}}}'
    lending.system.kubectl("scale", "deployment/memoffload-operator", "--replicas=0")
    operator = "--selector=app.kubernetes.io/component=operator"
    waiting.until("the operator is gone", lambda: not lending.system.get("pods", operator)["items"])
    lending.kube.kubectl("patch", "node", lending.node, "--subresource=status", "--type=merge", "-p", stale)
    lending.uninstall_chart()
    assert RECLAIMED_MEMORY not in lending.kube.get("node", lending.node)["status"]["capacity"]
