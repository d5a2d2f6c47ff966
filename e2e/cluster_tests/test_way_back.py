"""Recall on a real node, and what follows an OOM kill. The chart has `agent.processAccess`."""

import re

import pytest

from e2e.cluster_tests.test_offload import ENFORCED, RESTORED, knobs_become
from e2e.support import redis_data, sample_shop, waiting
from e2e.support.evidence import MIB

PROCESS_ACCESS = "--set=agent.processAccess=true"
NEXT_TO_NOTHING = 2 * MIB


@pytest.fixture
def offloaded(shop):
    shop.install_chart(PROCESS_ACCESS)
    shop.kube.apply(*sample_shop.POLICIES)
    waiting.until(
        "both pods have memory out",
        lambda: shop.look_at_all(ENFORCED),
        lambda seen: seen["redis"].compressed > 32 * MIB and seen["batch"].on_disk > 32 * MIB,
        timeout=900,
    )
    return shop


@pytest.fixture(scope="module", autouse=True)
def _new_pods(shop):
    """Memory that an earlier test has read back is left alone for long."""
    shop.install_chart(PROCESS_ACCESS)
    shop.replace_pods()


def test_a_recalled_redis_reads_every_key_with_no_major_fault(offloaded):
    shop = offloaded
    # Whatever the check needs of its programs is in the page cache after this, so that it takes no fault of its own.
    shop.redis_shell("redis-cli eval \"return redis.sha1hex('') .. string.rep('a', 2)\" 0")
    assert "Done" in shop.kube.memoffload("recall", "redis", "--hold=1h", "-n", sample_shop.NAMESPACE)
    assert shop.look("redis").offloaded < NEXT_TO_NOTHING

    def major_faults():
        """Those of the server alone, which is the container's first process."""
        return int(shop.redis_shell("cat /proc/1/stat").split()[11])

    before = major_faults()
    assert redis_data.count_intact(shop.redis_shell) == redis_data.KEYS
    assert major_faults() == before
    assert shop.look("batch").on_disk > 32 * MIB, "only the pod that was named is recalled"
    status = waiting.until(
        "it is held", lambda: shop.kube.get("mop", "cache")["status"], lambda status: "Held" in status["containers"]
    )
    assert status["harmedContainers"] == 0

    shop.kube.memoffload("recall", "redis", "--end", "-n", sample_shop.NAMESPACE)
    waiting.until("the hold has ended", lambda: "Held" not in shop.kube.get("mop", "cache")["status"]["containers"])


def test_an_oom_kill_is_an_event_and_the_successor_is_offloaded_more_cautiously(shop):
    shop.kube.apply(*sample_shop.POLICIES)
    container = shop.container("job", "exec python3 /workloads/pages.py --mib 48 --hot 10", {"memory": "96Mi"})
    shop.kube.apply(shop.pod("leaker", "batch", [container]))
    try:
        shop.wait_filled("leaker")
        waiting.until("it is offloaded", lambda: shop.look("leaker").offloaded > 16 * MIB, timeout=600)
        shop.kube.shell("leaker", "(sleep 1; exec tail /dev/zero) >/dev/null 2>&1 &")
        event = r"OomKilled.*container job was OOM-killed, and [\d.]+Mi of its memory was offloaded"
        waiting.until("there is an Event", lambda: re.search(event, shop.kube.kubectl("events", "--for=pod/leaker")))

        def most_offloaded():
            assignments = shop.kube.get("mon", shop.node)["spec"]["assignments"]
            return {each["pod"]: float(each["settings"]["maxOffload"].rstrip("%")) for each in assignments}

        waiting.until("it is assigned again", most_offloaded, lambda seen: seen.get("leaker") == seen["batch"] / 2)
    finally:
        shop.kube.kubectl("delete", "pod", "leaker")


def test_an_uninstall_recalls_first(shop):
    shop.kube.apply(*sample_shop.POLICIES)
    waiting.until("the job has memory out", lambda: shop.look("batch").on_disk > 32 * MIB, timeout=900)
    shop.uninstall_chart()
    knobs_become(shop, RESTORED)
    assert [each.offloaded < NEXT_TO_NOTHING for each in shop.look_at_all(ENFORCED).values()] == [True, True]
