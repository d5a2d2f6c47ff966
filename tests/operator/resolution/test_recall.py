from datetime import timedelta

import pytest

from memoffload.api import recall
from tests.operator.builders import NOW, RECALL, Clock, cache, meta, pod, policy

SERVICES = {"hostCgroups": ["system.slice"], "selector": {"matchLabels": {"app": "none"}}}


def hours(count):
    return NOW + timedelta(hours=count)


def until(count, annotation=RECALL):
    return {"annotations": {annotation: recall.format_time(hours(count))}}


def holds(seen):
    seen.resolve()
    spec = seen.node_spec("node")
    found = {each.pod: each.settings.recall_until for each in spec.assignments}
    return found | {each.path: each.settings.recall_until for each in spec.host_cgroups}


def annotate_node(seen, **metadata):
    seen.offload_nodes.put({"metadata": meta("node", **metadata), "spec": {}})


def test_the_latest_time_of_the_pod_its_policy_and_its_node_wins():
    loser = policy("loser", {"precedence": -1}, **until(9))
    seen = cache(pod("plain"), pod("own", **until(3)), policy(), loser, policy("services", SERVICES, namespace=""))
    assert holds(seen) == {"plain": None, "own": hours(3), "system.slice": None}
    seen.policies.put(policy(**until(1)))
    assert holds(seen) == {"plain": hours(1), "own": hours(3), "system.slice": None}
    annotate_node(seen, **until(2))
    assert holds(seen) == {"plain": hours(2), "own": hours(3), "system.slice": hours(2)}
    annotate_node(seen)
    assert holds(seen) == {"plain": hours(1), "own": hours(3), "system.slice": None}


@pytest.mark.parametrize("held", ["pod", "services"])
def test_a_hold_changes_the_revision_and_leaves_no_trace_once_it_has_passed(held):
    def objects(**metadata):
        return (pod(**metadata), policy()) if held == "pod" else (policy(spec=SERVICES, namespace="", **metadata),)

    clock = Clock()
    seen, usual = cache(*objects(**until(1)), clock=clock), cache(*objects()).node_spec("node")
    during = seen.node_spec("node")
    assert len({each.revision for spec in (during, usual) for each in (*spec.assignments, *spec.host_cgroups)}) == 2
    seen.dirty_nodes.clear()
    clock.now = hours(1)
    seen.resolve()
    assert (seen.dirty_nodes, seen.node_spec("node")) == ({"node"}, usual)


def test_a_released_node_gets_no_assignment_until_the_stated_time():
    clock = Clock()
    seen = cache(pod(), policy(), policy("services", SERVICES, namespace=""), clock=clock)
    annotate_node(seen, **until(1, recall.RELEASE_ANNOTATION))
    assert holds(seen) == {}
    seen.dirty_nodes.clear()
    clock.now = hours(1)
    assert (holds(seen).keys(), seen.dirty_nodes) == ({"web", "system.slice"}, {"node"})


@pytest.mark.parametrize(
    "text", ["2026-01-01T02:00:00Z", "2026-01-01t02:00:00.75z", "2026-01-01 03:30:00+01:30", " 2026-01-01T02:00:00Z\n"]
)
def test_each_form_of_rfc_3339_is_read(text):
    assert recall.read({"annotations": {RECALL: text}}) == recall.Request(hours(2))


@pytest.mark.parametrize(
    "text",
    ["", "1h", "true", "2026-01-01", "2026-01-01T02:00:00", "2026-02-30T00:00:00Z", "9999-12-31T23:59:59-12:00"],
)
def test_any_other_value_is_ignored_and_explained(text):
    request = recall.read(metadata := {"annotations": {RECALL: text}})
    assert (repr(text) in request.problem, "2030-01-31T18:00:00Z" in request.problem) == (True, True)
    assert holds(cache(pod(**metadata), policy())) == {"web": None}
