import re

import promql_parser
from hypothesis import example, given
from hypothesis import strategies as st

from memoffload_autotuner import confinement, promql
from tests.properties.strategies import damaged, outcome

OPERATORS = ["+", "-", "*", "^", "> bool", "or", "unless on (x)", "/ ignoring (x) group_left (y)"]
WRAPPERS = ["({})", "-{}", "abs({})", "sum by (le) ({})", "topk(3, {})", "{} * 1e3", "vector(scalar({}))"]
VECTORS = st.recursive(
    st.sampled_from(["a", 'b{namespace="bank"}', 'c:d{x!~"1|2"} offset 5m', "rate(e[90s])"]),
    lambda inner: (
        st.builds(str.format, st.sampled_from(WRAPPERS), inner)
        | st.builds("{} {} {}".format, inner, st.sampled_from(OPERATORS), inner)
    ),
    max_leaves=4,
)


def nodes(query):
    found = []
    promql_parser.walk(promql_parser.parse(query), pre_visit=found.append)
    return [each for each in found if not isinstance(each, promql_parser.ParenExpr)]


def outline(query):
    """In prefix order, which fixes how the operators bind."""
    return [
        (type(node), *(str(getattr(node, part, "")) for part in ("op", "name", "val", "offset", "range")))
        for node in nodes(query)
    ]


def is_confined(query):
    selectors = [getattr(each, "vector_selector", each) for each in nodes(query)]
    last = [each.matchers.matchers[-1] for each in selectors if isinstance(each, promql_parser.VectorSelector)]
    return {(each.name, each.value) for each in last} == {("namespace", "shop")}


@given(VECTORS)
def test_a_confined_query_keeps_its_structure(expression):
    query = confinement.highest_value(expression, {"namespace": "shop"})
    assert outline(query) == outline(f"max({expression})")
    assert is_confined(query)


@given(damaged('sum by (le) (rate(a{b="c"}[5m] offset 1m)) > 1', *"(){}[]\"'#@,:", "1e9", "NaN", " or "))
@example("(a[5m])")
@example("rate(a[0.0001])")
@example('a{b="\udc80"}')
def test_any_text_is_refused_or_becomes_a_valid_confined_query(expression):
    query = outcome(confinement.QueryError, confinement.highest_value, expression, {"namespace": "shop"})
    assert isinstance(query, confinement.QueryError) or is_confined(query)


NAMES = st.text("ab.|\\*+?()[]{}^$-", min_size=1, max_size=4)


@given(st.lists(NAMES, min_size=1, max_size=3), NAMES)
def test_one_of_matches_those_names_and_no_other(names, other):
    pattern = promql_parser.parse(promql.one_of(names)).val
    assert [name for name in [*names, other] if re.fullmatch(pattern, name)] == names + [other] * (other in names)
