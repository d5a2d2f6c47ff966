"""What a real API server cannot be made to do on demand."""

import asyncio
import time
from unittest.mock import Mock

from memoffload import kube
from memoffload_operator import reconciler
from memoffload_operator.cache import resync as census_
from memoffload_operator.election import leader as replica_
from tests.operator.builders import meta, pod, policy, view


def run_until(work, *conditions):
    async def scenario():
        async with asyncio.timeout(60), asyncio.TaskGroup() as tasks:
            running = tasks.create_task(work)
            for condition in conditions:
                while not condition():
                    await asyncio.sleep(0.01)
            running.cancel()

    asyncio.run(scenario())


def node_object(generation):
    return {"metadata": meta("node", uid="its", generation=generation), "spec": {}}


def test_a_late_echo_is_passed_over_and_a_list_is_believed():
    nodes = view().offload_nodes
    nodes.put(node_object(9))
    nodes.put(node_object(8))
    assert nodes.newest("node").generation == 9
    nodes.put(node_object(5), listed=True)
    assert nodes.newest("node").generation == 5


def test_a_node_is_written_again_after_etcd_is_restored():
    seen = view(pod(), policy())
    seen.offload_nodes.put(node_object(9))

    def write(_host, spec, generation):
        if generation != 5:
            raise kube.ApiError("the test failed", 422)
        return node_object(6) | {"spec": spec}

    api = Mock(write_node_spec=write, node_object=lambda _: node_object(5), autoscalers=dict)
    run_until(reconciler.Reconciler(api, seen).run(), lambda: seen.offload_nodes.newest("node").assigned)
    assert seen.offload_nodes.newest("node").generation == 6


def test_retry_after_is_obeyed():
    tries = []

    def refuse(*_):
        tries.append(time.monotonic())
        raise kube.ApiError("too many requests", 429, retry_after=2)

    api = Mock(write_node_spec=refuse, autoscalers=dict)
    run_until(reconciler.Reconciler(api, view()).run(), lambda: len(tries) == 2)
    assert tries[1] - tries[0] >= 2


def test_liveness_fails_when_a_watch_delivers_nothing_but_not_in_an_outage(monkeypatch):
    monkeypatch.setattr(census_, "_DEAF", 0.1)
    monkeypatch.setattr(census_, "_RECHECK", 0.1)
    api = Mock(uids=Mock(return_value={"uid-owed"}))
    census = census_.Census(api, [census_.Watched("v1", "pods", view().pods)])

    def starts_an_outage():
        api.uids.side_effect = kube.ApiError("no route")
        return True

    run_until(census.run(), census.deaf, starts_an_outage, lambda: not census.deaf())
    assert not census.complete.is_set()


def test_liveness_fails_when_the_reconciler_stops(monkeypatch):
    replica = replica_.Replica(Mock(autoscalers=dict), view(), None)
    monkeypatch.setattr(reconciler.Reconciler, "run", lambda _: asyncio.sleep(3600))
    run_until(replica.run(), lambda: replica.reconciler)
    assert replica.stalled() is None
    replica.reconciler.progress -= 3600
    assert replica.stalled() == "the reconciler has stopped"
