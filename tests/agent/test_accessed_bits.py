"""Cold memory on a node with no page ages, where the agent may read its containers' accessed bits."""

import pytest

from memoffload_agent.kernel import accessed_bits, files
from tests.agent.made_up_memory import MIB


@pytest.fixture
def memory(kernel):
    kernel.grant_process_access()
    made = kernel.add(anon=80 * MIB)
    made.hot = 30 * MIB
    return made


def test_observe_counts_what_no_process_has_used_and_reclaims_nothing(made_up, memory):
    made_up.spec = {"mode": "Observe"}
    agent = made_up.start()
    agent.turn_until(lambda: agent.app.reading.cold)
    assert (agent.app.reading.cold, memory.out) == (50 * MIB, 0)


def test_enforce_takes_no_more_than_was_counted_as_cold(made_up, memory):
    made_up.spec = {"minResident": "8Mi", "slo": {"promotionRate": "100%"}}
    agent = made_up.start()
    agent.turn_until(lambda: memory.out > 44 * MIB, within=600)
    agent.run_for(60)
    assert memory.anon > memory.hot


def test_a_container_whose_processes_are_out_of_reach_is_probed_blindly(kernel, memory, monkeypatch, caplog):
    def refuse(*_):
        raise files.KernelError("cannot reach process 7")

    monkeypatch.setattr(accessed_bits, "Process", refuse)
    assert (kernel.offload().app.state, memory.out > 30 * MIB) == ("MaxOffload", True)
    assert caplog.text.count("in /app: cannot reach process 7") == 1


def mapping(permissions, device, rss, referenced, **others):
    sizes = {"Size": 9999, "Rss": rss, "Pss": rss, "Pss_Dirty": 1, "Referenced": referenced}
    sizes |= {"Anonymous": rss * (permissions == "rw-p"), "LazyFree": 0, "SwapPss": 1, "Locked": 0} | others
    lines = (f"1000-2000 {permissions} 00000000 {device} 12", *(f"{key}: {size} kB" for key, size in sizes.items()))
    return [line.encode() for line in lines]


HOT_HEAP = mapping("rw-p", "00:00", 200, 200)
WORKER = mapping("rw-s", "00:01", 100, 32, Pss=25)


@pytest.mark.parametrize(
    ("smaps", "anon", "shared", "idle"),
    [
        pytest.param(mapping("rw-p", "00:00", 100, 40), 100, 0, 60, id="a heap"),
        pytest.param(mapping("rw-p", "00:00", 100, 40, Pss=50) * 2, 100, 0, 60, id="a forked heap"),
        pytest.param(mapping("rw-p", "00:00", 100, 40, LazyFree=50), 50, 0, 10, id="lazily freed"),
        pytest.param(mapping("rw-p", "00:00", 100, 0, Locked=100) + HOT_HEAP, 200, 0, 0, id="locked"),
        pytest.param(mapping("r-xp", "fe:01", 100, 40) + HOT_HEAP, 200, 0, 0, id="a program"),
        pytest.param(mapping("rw-s", "fe:01", 100, 40) + HOT_HEAP, 250, 50, 0, id="a file on a disk"),
        pytest.param(mapping("r--s", "00:3a", 1000, 0) + HOT_HEAP, 200, 0, 0, id="a file on NFS"),
        pytest.param(mapping("rw-s", "00:01", 100, 0) + HOT_HEAP, 200, 100, 0, id="a tmpfs with noswap"),
        pytest.param(WORKER * 4, 100, 100, 68, id="shared memory of four workers"),
    ],
)
def test_only_unused_memory_that_could_be_offloaded_is_idle(smaps, anon, shared, idle):
    assert accessed_bits.parse(smaps).idle_anon(anon * 1024, shared * 1024) == idle * 1024
