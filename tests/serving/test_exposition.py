from types import SimpleNamespace

import prometheus_client
import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.parser import text_string_to_metric_families

from memoffload import metrics
from memoffload.serving import exposition

GAUGE = metrics.Metric("level", "gauge", "Help of\ntwo lines.", ("pod",))
COUNTER = metrics.Metric("steps_total", "counter", "Steps.", ("pod",))


@pytest.mark.parametrize("pods", [1, 1000])
@pytest.mark.parametrize("unknown", [0, 200])
def test_interleaved_series_come_out_as_whole_families_with_one_header(pods, unknown):
    values = [None] * unknown + list(range(pods))
    page = exposition.render((metric, value, f"pod-{value}") for value in values for metric in (GAUGE, COUNTER))

    ours = [each for each in text_string_to_metric_families(page.decode()) if not each.name.startswith("process_")]
    assert [(each.name, each.type) for each in ours] == [("level", "gauge"), ("steps", "counter")]
    for family in ours:
        assert [(each.labels["pod"], each.value) for each in family.samples] == [(f"pod-{n}", n) for n in range(pods)]
    assert page.count(b"# HELP level ") == page.count(b"# TYPE level ") == 1


def test_a_family_with_no_known_value_is_left_out():
    assert b"level" not in exposition.render([(GAUGE, None, "pod")])


@given(
    help_=st.text(),
    labels=st.lists(st.text(), max_size=3),
    value=st.floats() | st.integers(0, 1 << 62) | st.booleans(),
    is_counter=st.booleans(),
)
def test_the_text_is_that_of_prometheus_client(help_, labels, value, is_counter):
    names = ("pod", "a_tier", "policy")[: len(labels)]
    metric = (COUNTER if is_counter else GAUGE)._replace(help=help_, labels=names)
    family = (CounterMetricFamily if is_counter else GaugeMetricFamily)(metric.name, help_, labels=names)
    family.add_metric(labels, value)

    theirs = prometheus_client.generate_latest(SimpleNamespace(collect=lambda: [family]))
    assert exposition.render([(metric, value, *labels)]).startswith(theirs)
