from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from memoffload_agent.cluster.link import Link, assignments_from
from tests.agent.test_reporting import container, node  # noqa: F401 (a fixture)


@pytest.mark.parametrize(
    ("is_short", "spec", "seconds_between"),
    [(False, {}, 300), (True, {"lendsCapacity": False}, 300), (True, {"lendsCapacity": True}, 12), (True, {}, 12)],
)
def test_a_quiet_node_writes_its_status_rarely_unless_borrowers_are_to_be_evicted(
    node,  # noqa: F811
    monkeypatch,
    is_short,
    spec,
    seconds_between,
):
    clock, writes = SimpleNamespace(now=0), []
    monkeypatch.setattr("memoffload_agent.cluster.status.is_short", lambda _: is_short)
    monkeypatch.setattr("memoffload_agent.cluster.link.time", SimpleNamespace(monotonic=lambda: clock.now))
    body = {"metadata": {"uid": "a", "generation": 1}, "spec": spec}
    api = SimpleNamespace(follow=lambda: [body], write_status=lambda _: writes.append(clock.now))
    link = Link(api, lambda _: None, None)
    link._watch()
    for clock.now in range(0, 1000, 6):
        link.publish(node(container(saved=200 + clock.now % 4)))
        link._write()
    assert writes == list(range(0, 1000, seconds_between))


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *(("coldAge", each) for each in ("1d", "500ms", "0s", "")),
        *(("warmup", "soon"), ("memoryPressure", "0%"), ("ioPressure", "nan%"), ("promotionRate", "-1%")),
        *(("maxOffload", "-5%"), ("percentile", 101), ("farAccess", "some")),
    ],
)
def test_a_number_that_the_controller_cannot_use_is_refused_before_the_loop(field, value):
    body = yaml.safe_load((Path(__file__).parent.parent / "stored/147b838/node.yaml").read_text())
    assert assignments_from(body).containers
    body["spec"]["assignments"][0]["settings"][field] = value
    with pytest.raises(ValueError, match=field):
        assignments_from(body)
