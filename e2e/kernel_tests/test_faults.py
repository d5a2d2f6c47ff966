import signal

import pytest

from e2e.support import policies, waiting
from e2e.support.evidence import KUBELETS, MIB

ENFORCE = policies.quick("faults", {"minResident": "8Mi"})


def test_an_agent_killed_in_a_step_is_put_right_by_the_next(sandbox):
    sandbox.spawn_pages(app="--mib 256", other="--mib 8")
    agent = sandbox.run_agent(ENFORCE, "app")
    sandbox.freeze_in_a_step(agent, "app")
    agent.signal(signal.SIGKILL)
    assert agent.wait(60) == -signal.SIGKILL
    seen = sandbox.look("app")
    assert (seen.swap_limit > 0, seen.knobs[2]) == (True, "0")
    assert seen.swap_limit < seen.swap_used + seen.pool + 13 * MIB, "swap is open too wide"

    sandbox.run_agent(ENFORCE, "other")
    waiting.until("the settings are back", lambda: sandbox.look("app").knobs == KUBELETS)


def test_with_zswap_off_nothing_goes_to_disk_and_the_reason_is_given(sandbox, zswap_switch):
    sandbox.spawn_pages(critical="--mib 64", batch="--mib 64")
    zswap_switch("N")
    spec = {"minResident": "8Mi", "containers": [{"name": "batch", "class": "BestEffort"}]}
    agent = sandbox.run_agent(policies.quick("faults", spec), "critical", "batch")
    waiting.until("its twin has been offloaded", lambda: sandbox.look("batch").offloaded > 32 * MIB)
    assert int(sandbox.look("critical").files["memory.swap.current"]) == 0
    assert "file cache only: zswap is off" in agent.output()

    zswap_switch("Y")
    waiting.until("zswap is used once it is on", lambda: sandbox.look("critical").in_zswap > MIB)
    assert sandbox.look("critical").written == 0


@pytest.fixture
def crawling_disk(guest):
    """The preferred swap device takes one request at a time, and two seconds for each."""
    guest.run(
        "modprobe null_blk gb=1 memory_backed=1 hw_queue_depth=1 irqmode=2 completion_nsec=2000000000 && "
        "echo none >/sys/block/nullb0/queue/scheduler && "
        # mkswap and util-linux's swapon would search the device for other signatures, at two seconds a read.
        "truncate -s 1G /tmp/swap && mkswap /tmp/swap && dd if=/tmp/swap of=/dev/nullb0 bs=4k count=1 oflag=direct && "
        "python -S -c \"import ctypes, sys; sys.exit(ctypes.CDLL(None).swapon(b'/dev/nullb0', 0x8009))\"",
        timeout=600,
    )
    yield
    guest.run("swapoff /dev/nullb0 && modprobe -r null_blk", timeout=600)


def test_containers_stuck_on_a_slow_disk_do_not_delay_another(crawling_disk, sandbox):
    stuck = ["stuck1", "stuck2", "stuck3"]  # More than the agent has workers.
    sandbox.spawn_pages(**dict.fromkeys([*stuck, "critical"], "--mib 64"))
    spec = {"minResident": "8Mi", "containers": [{"name": name, "class": "BestEffort"} for name in stuck]}
    sandbox.run_agent(policies.quick("faults", spec), *stuck, "critical")
    waiting.until("the healthy one is done", lambda: sandbox.look("critical").in_zswap > 40 * MIB)
    for seen in sandbox.look_at_all(stuck).values():
        assert 0 < seen.written < 24 * MIB


def test_without_page_ages_the_agent_uses_blind_probing(sandbox):
    sandbox.spawn_pages(app="--mib 96")
    spec = {"class": "BestEffort", "tiers": ["Zswap"], "tuning": {"coldAge": "6s", "warmup": "0s"}}
    sandbox.run_agent(policies.quick("faults", spec), "--lru-gen /nonexistent", "app")
    waiting.until("half of the cold memory has left", lambda: sandbox.look("app").in_zswap > 36 * MIB)
    assert "cold_bytes" not in sandbox.metrics("app")
