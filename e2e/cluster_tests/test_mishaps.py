"""Faults on a real node, with Redis serving throughout. The last test shows it whole, and every setting back."""

import json
import time

import pytest

from e2e.cluster_tests.test_offload import ENFORCED, RESTORED, knobs_become
from e2e.support import kube, redis_data, sample_shop, waiting
from e2e.support.evidence import MIB

pytestmark = [pytest.mark.outages, pytest.mark.lab_node]
AWAY_SECONDS = 180
SMALL_SHARE = "--set=limits.maxNamespaceShare=2%"
NEXT_RELEASE = "--set=agent.podLabels.release=next,operator.podLabels.release=next"


def restarts(cluster):
    statuses = (each for pod in cluster.get("pods")["items"] for each in pod["status"]["containerStatuses"])
    return sum(each["restartCount"] for each in statuses)


def swap_size(shop):
    return int(shop.target.node_shell.read("/proc/swaps").split()[7]) * 1024


def offloaded(shop):
    return sum(each.offloaded for each in shop.look_at_all(ENFORCED).values())


def enforce(shop):
    shop.kube.apply(*sample_shop.POLICIES)
    knobs_become(shop, ENFORCED)
    yield shop
    assert restarts(shop.kube) == 0
    assert (redis := shop.look("redis")).zram_device or redis.stat("zswpwb") == 0


@pytest.fixture
def held_back(shop):
    """The namespace may use 2% of the swap, and its pods start out below that."""
    shop.install_chart(SMALL_SHARE)
    if offloaded(shop) >= swap_size(shop) * 0.02:
        shop.replace_pods()
    yield from enforce(shop)


@pytest.fixture
def busy(shop):
    """The chart has the values that the test of an upgrade leaves, which saves another upgrade after it."""
    shop.install_chart(NEXT_RELEASE)
    yield from enforce(shop)


def test_a_namespace_gets_its_share_of_swap_and_no_more(held_back):
    shop, swap = held_back, swap_size(held_back)
    waiting.until(
        "the job is held back",
        lambda: shop.kube.get("mop", "jobs").get("status", {}).get("containers", {}),
        lambda states: "NodeLimit" in states,
    )
    assert swap * 0.005 < offloaded(shop) < swap * 0.02


def test_an_upgrade_under_load_replaces_every_pod_and_offloading_goes_on(held_back):
    shop = held_back
    pods = {each["metadata"]["name"] for each in shop.system.get("pods")["items"]}
    shop.install_chart(NEXT_RELEASE)
    waiting.until("the job has given more", lambda: shop.look("batch").on_disk > 64 * MIB)
    assert pods.isdisjoint(each["metadata"]["name"] for each in shop.system.get("pods")["items"])
    knobs_become(shop, ENFORCED)


def test_a_pod_that_is_resized_in_place_stays_managed(busy):
    directory, size = busy.directory("redis"), {"cpu": "1", "memory": "448Mi"}
    patch = {"spec": {"containers": [{"name": "redis", "resources": {"limits": size, "requests": size}}]}}
    busy.kube.kubectl("patch", "pod", "redis", "--subresource=resize", "-p", json.dumps(patch))
    waiting.until("it has grown", lambda: int(busy.target.node_shell.read(f"{directory}/memory.max")) == 448 * MIB)
    knobs_become(busy, ENFORCED)
    waiting.until("it is offloaded", lambda: busy.look("redis").compressed > 8 * MIB, timeout=600)
    waiting.until("it has its allowance", lambda: busy.look("redis"), lambda seen: seen.has_allowance())
    waiting.until(
        "the advice starts from the new request",
        lambda: busy.kube.get("mop", "cache")["status"]["rightSizing"]["containers"],
        lambda advice: 448 * MIB in [each["requestBytes"] for each in advice],
    )


def test_the_agent_works_on_while_the_api_server_is_away_for_minutes(busy):
    fence, reset = ("zswap.max", "max") if busy.look("redis").zram_device else ("zswap.writeback", "1")
    node, plane, knob = busy.target.node_shell, busy.target.plane, f"{busy.directory('redis')}/memory.{fence}"
    before = restarts(busy.system)
    plane.kill_api_server()
    try:
        returns = time.monotonic() + AWAY_SECONDS
        while time.monotonic() < returns:
            node.write(knob, reset)
            waiting.until("its fence is up again", lambda: node.read(knob) == "0\n")
            time.sleep(20)
    finally:
        plane.start_api_server()
    busy.kube.kubectl("delete", "mop", "jobs")
    knobs_become(busy, ENFORCED | {"batch": RESTORED["batch"]})
    assert restarts(busy.system) == before


def test_with_both_services_killed_and_the_policies_deleted_everything_is_put_back(busy):
    before = restarts(busy.system)
    busy.target.node_shell.run("grep -lazE '^(operator|agent)$' /proc/[0-9]*/cmdline | cut -d/ -f3 | xargs kill -9")
    busy.kube.kubectl("delete", "mop", "--all")
    waiting.until("both have restarted", lambda: restarts(busy.system) == before + 2)
    knobs_become(busy, RESTORED)
    waiting.until("memory.low is back", lambda: busy.look("redis").low == 0)
    assert redis_data.count_intact(busy.redis_shell) == redis_data.KEYS
    assert kube.condition(busy.kube.get("mon", busy.node), "Ready")["status"] == "True"
