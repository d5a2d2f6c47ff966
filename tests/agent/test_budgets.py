"""The node's budgets and the choice of a tier, through the whole loop and over minutes of its clock."""

import pytest

from memoffload.states import State
from memoffload.tiers import Tier
from memoffload.units import PAGE
from memoffload_agent.kernel.cgroup import ZSWAP_MAX, ZSWAP_WRITEBACK, Cgroup
from tests.agent.made_up_node import READINGS

MIB = 1 << 20
BUDGET = {"disk_write_rate": "100Ki", "disk_write_burst": "8Mi"}


class FakeReclaim:
    """Sends each batch where the cgroup's settings let it go, and keeps the counters that the agent reads."""

    def __init__(self, node):
        self.node, self.disk, self.zswap = node, 0, 0

    def reclaim(self, cgroup, size):
        if cgroup.knob(ZSWAP_MAX) == "0":
            self.disk += size
            self.node.write("proc/vmstat.new", f"pswpout {self.disk // PAGE}")
            (self.node.directory / "proc/vmstat.new").replace(self.node.directory / "proc/vmstat")
        else:
            self.zswap += size
        stat = f"{READINGS['memory.stat']}swapcached 0\nzswapped {self.zswap}\nzswap {self.zswap // 3}\n"
        cgroup.write("memory.stat", stat)
        cgroup.write("memory.swap.current", str(self.disk + self.zswap))


@pytest.fixture
def kernel(made_up, monkeypatch):
    made = FakeReclaim(made_up)
    monkeypatch.setattr(Cgroup, "reclaim", lambda cgroup, size, _: made.reclaim(cgroup, size))
    return made


def test_writes_keep_to_the_burst_and_then_to_the_rate(made_up, kernel):
    made_up.spec = {"class": "BestEffort", "tiers": ["Swap"]}
    started, agent = made_up.clock.now, made_up.start(**BUDGET)
    agent.turn_until(lambda: agent.app.state is State.DISK_BUDGET)
    first_spent = made_up.clock.now
    for _ in range(10):
        agent.run_for(10)
        assert kernel.disk <= 8 * MIB + (made_up.clock.now - started) * 100 * 1024
    assert kernel.disk > 5 * MIB + (made_up.clock.now - first_spent) * 100 * 1024
    assert kernel.zswap == 0


def test_beyond_the_write_budget_the_next_tier_is_used_and_cannot_reach_the_disk(made_up, kernel, app, monkeypatch):
    writeback = set()

    def reclaim(cgroup, size, _):
        if cgroup.knob(ZSWAP_MAX) != "0":
            writeback.add(cgroup.knob(ZSWAP_WRITEBACK))
        kernel.reclaim(cgroup, size)

    monkeypatch.setattr(Cgroup, "reclaim", reclaim)
    made_up.spec = {"class": "BestEffort"}
    agent = made_up.start(disk_write_rate=0, disk_write_burst="8Mi")
    agent.turn_until(lambda: kernel.disk)
    assert (agent.app.tiers, kernel.zswap) == ((Tier.SWAP,), 0)
    agent.turn_until(lambda: kernel.zswap > 16 * MIB)
    assert kernel.disk <= 8 * MIB
    assert writeback == {"0"}


def test_a_congested_disk_is_waited_for(made_up, kernel):
    made_up.write("sys/class/block/swap/stat", "0 0 0 0 0 0 0 0 1 0")  # A request is in flight, and none ends.
    made_up.spec = {"class": "BestEffort", "tuning": {"coldAge": "2s", "warmup": "10s"}}
    agent = made_up.start()
    agent.run_for(30)
    assert (agent.app.state, kernel.disk, kernel.zswap) == (State.DISK_CONGESTED, 0, 0)
    made_up.write("sys/class/block/swap/stat", "0 0 0 0 0 0 0 0 0 0")
    agent.turn_until(lambda: kernel.disk, within=10)


def test_offloading_stops_at_the_nodes_limit(made_up, kernel):
    agent = made_up.start(max_node_offload="0.1%")
    agent.turn_until(lambda: agent.app.state is State.NODE_LIMIT)
    agent.run_for(30)
    assert 7 * MIB < kernel.zswap <= 8_192_000
