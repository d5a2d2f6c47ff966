import promql_parser
import pytest
from hypothesis import given
from hypothesis import strategies as st

from memoffload import metrics
from memoffload_autotuner import confinement, promql

TEXT = st.text(st.characters(exclude_categories=["Cs"]) | st.sampled_from("\"\\{}`'\n,)#"))


def selectors(query):
    found = []

    def visit(node):
        if isinstance(node, promql_parser.VectorSelector):
            found.append([(each.name, each.value) for each in node.matchers.matchers])

    promql_parser.walk(promql_parser.parse(query), pre_visit=visit)
    return found


@pytest.mark.parametrize(
    ("expression", "count"),
    [
        ("up", 1),
        ('up{namespace="bank"} # a comment', 1),
        ("histogram_quantile(0.99, sum by (le) (rate(latency_bucket[5m] offset 1m)))", 1),
        ("topk(scalar(a), -b) / on (pod) group_left (node) c > bool 1", 3),
        ("scalar(a) * 2", 1),
        ("a unless ignoring (x) b or vector(0)", 2),
    ],
)
def test_every_selector_is_confined(expression, count):
    found = selectors(confinement.highest_value(expression, {"namespace": "shop"}))
    assert [each[-1] for each in found] == [("namespace", "shop")] * count


@given(TEXT, TEXT)
def test_no_string_breaks_out_of_its_quotes(own, imposed):
    query = confinement.highest_value(f"up{{job={promql.quoted(own)}}}", {"namespace": imposed})
    assert selectors(query) == [[("job", own), ("namespace", imposed)]]


@given(TEXT)
def test_a_policys_name_stays_text(name):
    assert selectors(promql.Scope(name, {}).select(metrics.SLO)) == [[("policy", name), ("workload_pod", "")]]


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("rate(up[5m]", "not valid PromQL"),
        ("1 + 1", "reads no metric"),
        ("up[5m]", "gives a range"),
        ('{__name__=~".+"}', "one metric"),
        ('up{a="1" or b="2"}', "one metric"),
        ("rate(up[2h])", "past hour"),
        ("rate(up[40m] offset 40m)", "past hour"),
        ("up offset -1m", "past hour"),
        ("up @ 1000", "past hour"),
        ("max_over_time(up[10m:1ms])", "subquery"),
        ("info(up)", "may not call"),
        ('label_replace(up, "a", "$1$1", "a", "(.*)")', "may not call"),
        ('sum by ("a) (secret) or sum by (b") (up)', "has the label"),
        ("+".join(["up"] * 9), "8 selectors"),
        ("up{" + 'a=~"b",' * 9 + "}", "8 regular expressions"),
        ("up offset NaN", "too long"),
        ("rate(up[1e30])", "too long"),
        ("rate(up[2000000y] offset 2000000y)", "too long"),
        ("-" * 1000 + "up", "nested too deeply"),
    ],
)
def test_what_could_escape_or_cost_too_much_is_refused(expression, words):
    with pytest.raises(confinement.QueryError, match=words):
        confinement.highest_value(expression, {"namespace": "shop"})
