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
    agent.turn_until(lambda: memory.out > 45 * MIB, within=600)
    agent.run_for(60)
    assert memory.anon > memory.hot


def test_a_container_whose_processes_are_out_of_reach_is_probed_blindly(kernel, memory, monkeypatch, caplog):
    def refuse(*_):
        raise files.KernelError("cannot reach process 7")

    monkeypatch.setattr(accessed_bits, "Process", refuse)
    assert (kernel.offload().app.state, memory.out > 30 * MIB) == ("MaxOffload", True)
    assert caplog.text.count("in /app: cannot reach process 7") == 1


def mapping(permissions, device, *, rss, pss, referenced, anonymous):
    sizes = {"Size": 9999, "Rss": rss, "Pss": pss, "Pss_Dirty": 1, "Referenced": referenced, "Anonymous": anonymous}
    return [
        f"1000-2000 {permissions} 00000000 {device} 12".encode(),
        *(b"%s: %d kB" % (key.encode(), size) for key, size in sizes.items()),
    ]


@pytest.mark.parametrize(
    ("smaps", "kib"),
    [
        (mapping("rw-p", "00:00", rss=100, pss=100, referenced=40, anonymous=100), (100, 40, 40)),
        (mapping("rw-p", "00:00", rss=100, pss=50, referenced=0, anonymous=100), (50, 0, 0)),
        (mapping("r-xp", "fe:01", rss=100, pss=100, referenced=40, anonymous=0), (0, 0, 40)),
        (mapping("rw-s", "fe:01", rss=100, pss=100, referenced=40, anonymous=0), (0, 0, 40)),
        (mapping("rw-s", "00:01", rss=100, pss=100, referenced=40, anonymous=0), (100, 40, 40)),
    ],
    ids=["heap", "forked heap", "program", "shared file", "shared memory"],
)
def test_only_memory_that_needs_swap_counts_as_anonymous(smaps, kib):
    assert accessed_bits.parse(smaps) == tuple(size * 1024 for size in kib)
