"""The offer and borrower eviction against the real Eviction API. The cluster tests add the scheduler and the memory."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from e2e.api_tests import made_up
from e2e.api_tests.test_chart import render
from e2e.api_tests.test_services import assigned
from e2e.support import accounts, kube, policies, waiting
from memoffload.api.node import RECLAIMED_MEMORY

GIB = 1 << 30


@pytest.fixture
def operator(system, service, tenant, node):
    system.helm("upgrade", accounts.RELEASE, str(kube.CHART), "--set=capacity.enabled=true")
    tenant.apply(policies.quick("all", {"selector": {"matchLabels": {"app": "web"}}}))
    made_up.add_pod(tenant, node, "owner")
    with service("operator", "--capacity-share=50%", "--capacity-window=1s") as fetch:
        assigned(tenant, node, {"owner": "all"})
        yield fetch
    system.helm("upgrade", accounts.RELEASE, str(kube.CHART), "--set=capacity.enabled=false", "--no-hooks")


def offer_becomes(tenant, node, expected, saved=2 * GIB, **report):
    def read():
        made_up.report(tenant, node, {"owner": {"savedBytes": saved}}, **report)
        return [
            tenant.get("node", node)["status"].get(each, {}).get(RECLAIMED_MEMORY)
            for each in ("capacity", "allocatable")
        ]

    waiting.until(f"the offer is {expected}", read, lambda seen: seen == [expected] * 2)


def test_the_offer_follows_the_saving_and_goes_with_the_agent(operator, tenant, node):
    offer_becomes(tenant, node, "1Gi")
    offer_becomes(tenant, node, "512Mi", saved=GIB)
    offer_becomes(tenant, node, None, at=datetime.now(UTC) - timedelta(minutes=11))
    assert f'memoffload_operator_silent_agent{{node_name="{node}"}} 1.0' in operator("/metrics")


def test_borrower_eviction_goes_by_priority_and_honours_a_disruption_budget(operator, tenant, node):
    for name, priority in {"guarded": -3, "low": -2, "high": -1}.items():
        tenant.kubectl("create", "priorityclass", f"{node}-{name}", f"--value={priority}")
        borrowing = {"resources": {"limits": {RECLAIMED_MEMORY: "256Mi"}}, "terminationGracePeriodSeconds": 3600}
        made_up.add_pod(tenant, node, name, name, priorityClassName=f"{node}-{name}", **borrowing)
    tenant.kubectl("create", "pdb", "guarded", "--selector=app=guarded", "--min-available=1")
    healthy = {"observedGeneration": 1, "currentHealthy": 1, "desiredHealthy": 1, "expectedPods": 1}
    made_up.set_status(tenant, "pdb", "guarded", disruptionsAllowed=0, **healthy)
    offer_becomes(tenant, node, "1Gi")

    def leaving():
        graces = {
            each["metadata"]["name"]: each["metadata"].get("deletionGracePeriodSeconds")
            for each in tenant.get("pods")["items"]
        }
        return {name: grace for name, grace in graces.items() if grace}

    made_up.report(tenant, node, {"owner": {"savedBytes": GIB}}, short=True)
    (event,) = waiting.until(
        "it says so", lambda: tenant.get("events", "--field-selector=reason=ReclaimedMemoryEvicted")["items"]
    )
    assert (event["involvedObject"]["name"], leaving()) == ("low", {"low": 30})
    assert RECLAIMED_MEMORY not in tenant.get("node", node)["status"].get("capacity", {})
    assert 'evictions_total{result="refused"} 1.0' in operator("/metrics")

    made_up.set_status(tenant, "pdb", "guarded", disruptionsAllowed=1)
    made_up.report(tenant, node, {"owner": {"savedBytes": 0}}, short=True)
    waiting.until(
        "every borrower leaves, and no other", leaving, lambda seen: seen.keys() == {"guarded", "low", "high"}
    )


def test_its_rights_are_opt_in_and_turning_it_off_withdraws_the_offer(system, tenant, node):
    assert "pods/eviction" not in json.dumps([render(system), render(system, "--set=capacity=null")])
    with pytest.raises(kube.CommandError, match="borrowers would never be evicted"):
        render(system, "--set=capacity.enabled=true,limits.minAvailable=0%")
    upgrade = ("upgrade", accounts.RELEASE, str(kube.CHART))
    system.helm(*upgrade, "--set=capacity.enabled=true")
    assert "post-upgrade" in system.helm(*upgrade, "--set=capacity.enabled=false", "--dry-run=server")
    system.helm(*upgrade, "--set=capacity.enabled=false", "--no-hooks")
    assert "post-upgrade" not in system.helm(*upgrade, "--dry-run=server")

    made_up.set_status(tenant, "node", node, capacity={RECLAIMED_MEMORY: "1Gi", "cpu": "2"})
    assert node in tenant.memoffload("withdraw")
    assert tenant.get("node", node)["status"]["capacity"] == {"cpu": "2"}
