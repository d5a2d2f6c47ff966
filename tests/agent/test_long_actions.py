"""An action that outlasts the workers' time limit gives up its worker, and goes on after the container's next tick."""

import threading
from unittest import mock

import pytest

from memoffload.control.actions import Age
from memoffload.states import State
from memoffload_agent.container.actuators import ACTUATORS
from memoffload_agent.container.actuators.aging import MglruAging
from memoffload_agent.container.job import ContainerJob
from memoffload_agent.kernel import lru_gen
from memoffload_agent.kernel.cgroup import ZSWAP_WRITEBACK
from tests.agent.made_up_node import PATIENCE

GENERATIONS = "".join(f"  {sequence} 9000 100 100\n" for sequence in range(4))
THREE_NUMA_NODES = "memcg 7 /app\n" + "".join(f" node {node}\n{GENERATIONS}" for node in range(3))


@pytest.fixture
def slow_aging(made_up, app, monkeypatch):
    """Each slice lasts until the workers stop it. The list gets its action's number, its node and a setting."""
    made_up.write("lru_gen", THREE_NUMA_NODES)
    made_up.write("sys/kernel/mm/lru_gen/enabled", "0x0007")
    made_up.spec = {"tuning": {"coldAge": "120s"}}
    actions, slices, entered = [], [], threading.Semaphore(0)

    class Slow(MglruAging):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            actions.append(self)

        def run_slice(self, stop):
            super().run_slice(stop)
            app.write(ZSWAP_WRITEBACK, "1")
            entered.release()
            assert stop.wait(PATIENCE)

    def age(_, lruvecs, afresh):
        slices.extend((len(actions), each.node, app.knob(ZSWAP_WRITEBACK)) for each in lruvecs)

    monkeypatch.setitem(ACTUATORS, Age, Slow)
    monkeypatch.setattr(lru_gen, "age", age)
    agent = made_up.start()

    def run_past_the_limit():
        agent.turn_until(lambda: entered.acquire(blocking=False))
        made_up.clock.now += 3
        agent.loop.turn()

    yield agent, slices, run_past_the_limit
    agent.assign(paused=True)


def test_it_resumes_where_it_stopped_and_its_settings_are_repaired_in_between(slow_aging):
    agent, slices, run_past_the_limit = slow_aging
    for _ in range(3):
        run_past_the_limit()
    assert slices == [(1, 0, "0"), (1, 1, "0"), (1, 2, "0")]
    assert agent.app.counters.errors == 0


@pytest.mark.parametrize("change", [{"paused": True}, {"cgroups": ()}, {}], ids=["paused", "released", "failed"])
def test_it_is_done_whole_whatever_becomes_of_its_container(slow_aging, app, change):
    """Otherwise the pages in use on the other NUMA nodes would look idle."""
    agent, slices, run_past_the_limit = slow_aging
    agent.turn_until(lambda: slices)
    if not change:
        app.write("memory.stat", "damaged")
    agent.assign(**change)
    for _ in range(3):
        run_past_the_limit()
    assert [each[:2] for each in slices] == [(1, 0), (1, 1), (1, 2)]
    assert change or agent.app.state is State.FAILED


def test_no_more_huge_pages_are_split_once_the_assignment_has_changed():
    split, stop = [], threading.Event()
    splitter = mock.Mock(split_and_join=lambda *_: map(split.append, range(100)))
    aging = MglruAging(Age(split_after=24), mock.Mock(lruvecs=[], splitter=splitter))
    job = ContainerJob(mock.Mock(), lambda: 0)
    job.start(Age(split_after=24), aging)
    stop.set()
    aging.run_slice(stop)
    job.interrupt()
    aging.run_slice(threading.Event())
    assert (split, aging.finished) == ([0], True)
