"""Far memory through the chart, a DRAM budget across pods, and what a new replica inherits."""

import pytest

from e2e.support import kube, policies, replicas, waiting
from e2e.support.evidence import MIB

pytestmark = [pytest.mark.lab_node, pytest.mark.far_memory]
FAR = {"tiers": ["FarMemory"], "class": "LatencyCritical", "minResident": "4Mi", "maxOffload": "100%"}
# Under emulation, pods that start hold the others up.
PATIENT = {"memoryPressure": "20%", "ioPressure": "20%", "promotionRate": "5%"}


def far_policy(app, **spec):
    return policies.quick(app, FAR | {"selector": {"matchLabels": {"app": app}}, "slo": PATIENT} | spec)


@pytest.fixture(scope="module")
def tiered(shop):
    shop.install_chart(replicas.FAR_MEMORY)
    waiting.until(
        "the agent can use far memory",
        lambda: shop.kube.get("mon", shop.node).get("status", {}).get("features", ()),
        lambda features: any(each["name"] == "FarMemory" and each["available"] for each in features),
    )
    yield shop
    shop.kube.kubectl("delete", "mop,deployments", "--all")


@pytest.mark.long
def test_a_budget_keeps_the_hot_shard_in_dram_and_deleting_the_policy_brings_the_cool_one_back(tiered):
    shop = tiered
    dram, far = shop.kube.get("mon", shop.node)["status"]["memoryTiers"]
    assert (dram["name"], far["name"], far["nodes"]) == ("DRAM", "FarMemory", [1])
    assert 400 * MIB < far["capacityBytes"] <= 512 * MIB

    program = "popular.py --mib 32 --used 75 --skew 0 --rate"
    hot = replicas.deploy(shop, "hot", "shards", app=f"{program} 8000")
    cool = replicas.deploy(shop, "cool", "shards", app=f"{program} 600")
    shop.kube.apply(far_policy("shards", farMemory={"dramBudget": "40Mi"}, slo=PATIENT | {"farAccess": "100%"}))
    waiting.until(
        "the hot one has most of the budget",
        lambda: [replicas.assignments(shop, pod).get("app", {}).get("dramBudget", 0) for pod in (hot, cool)],
        lambda shares: 0 < 1.5 * shares[1] < shares[0] <= 40 * MIB - shares[1],
    )
    waiting.until(
        "only the cool one has demoted what it uses",
        lambda: [replicas.left_dram(shop, pod) for pod in (hot, cool)],
        lambda sizes: sizes[0] < 16 * MIB and sizes[1] > 22 * MIB,
    )
    status = waiting.until(
        "the policy counts it",
        lambda: shop.kube.get("mop", "shards").get("status", {}),
        lambda seen: seen.get("savedBytes") == seen.get("farBytes", 0) > 22 * MIB,
    )
    assert kube.condition({"status": status}, "Degraded")["status"] == "False"
    assert "in far memory" in shop.kube.memoffload("explain", "-n", shop.kube.namespace, cool)

    shop.kube.kubectl("delete", "mop", "shards")
    waiting.until("it is back", lambda: replicas.left_dram(shop, cool), lambda size: size < MIB)
    shop.kube.kubectl("delete", "deployment", "hot", "cool")


@pytest.mark.rollouts
def test_on_either_tier_a_new_replica_gives_up_its_memory_while_a_stranger_is_still_watched(tiered):
    shop, programs = tiered, {"far": replicas.REGIONS, "compressed": f"{replicas.PAGES} --loading-seconds 10"}
    tuning = {"coldAge": "2m", "warmup": "0s"}
    override = {"name": "compressed", "tiers": ["Zswap"], "minResident": "8Mi"}  # It starts out below that.
    shop.kube.apply(far_policy("family", tuning=tuning, containers=[override]))

    def has_given(pod, container):
        waiting.until(
            f"{container} of {pod} has left DRAM",
            lambda: replicas.left_dram(shop, pod, container),
            lambda size: size > 32 * MIB,
            timeout=900,
        )

    first = replicas.deploy(shop, "web", "family", **programs)
    for container in programs:
        has_given(first, container)
    waiting.until(
        "both have reported it",
        lambda: [each.get("lore", {}) for each in shop.kube.get("mon", shop.node)["status"]["containers"]],
        lambda known: sum(each.get("far", 0) + each.get("offloaded", 0) > 55 for each in known) == 2,
    )
    heir = replicas.add_replica(shop, "web")
    stranger = replicas.deploy(shop, "other", "family", **programs)
    for container in programs:
        has_given(heir, container)
        assert replicas.left_dram(shop, stranger, container) < 4 * MIB
    assert all("inherited" in each for each in replicas.assignments(shop, heir).values())
    assert not any("inherited" in each for each in replicas.assignments(shop, stranger).values())
