from types import SimpleNamespace

from memoffload_agent.cluster.link import Link
from tests.agent.test_reporting import container, node  # noqa: F401 (a fixture)


def test_a_quiet_node_writes_its_status_once_in_five_minutes(node, monkeypatch):  # noqa: F811
    clock, writes = SimpleNamespace(now=0), []
    monkeypatch.setattr("memoffload_agent.cluster.link.time", SimpleNamespace(monotonic=lambda: clock.now))
    body = {"metadata": {"uid": "a", "generation": 1}, "spec": {}}
    api = SimpleNamespace(follow=lambda: [body], write_status=lambda _: writes.append(clock.now))
    link = Link(api, lambda _: None, None)
    link._watch()
    for clock.now in range(0, 1000, 6):
        link.publish(node(container(saved=200 + clock.now % 4)))
        link._write()
    assert writes == [0, 300, 600, 900]
