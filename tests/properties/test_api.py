import io
import json
import re
from datetime import UTC, datetime
from fractions import Fraction

import pydantic
import pytest
import yaml
from hypothesis import example, given, settings
from hypothesis import strategies as st
from kubernetes.utils import duration, quantity

from memoffload.api import policy, policy_file, scalars, selectors, workloads
from tests import policy_cases
from tests.properties.strategies import LABEL, damaged, decimals, outcome, soup

SIZES = st.builds(
    "{}{}".format,
    st.integers(0, 10**9) | decimals(1000, 6),
    st.sampled_from(["", "k", "M", "G", "T", "Ki", "Mi", "Gi", "Ti"]),
)
SPECS = st.fixed_dictionaries(
    {},
    optional={
        "selector": st.fixed_dictionaries({"matchLabels": st.dictionaries(LABEL, LABEL, min_size=1, max_size=2)}),
        "mode": st.sampled_from(["Observe", "Enforce"]),
        "minResident": SIZES | st.integers(0, 10**12),
        "maxOffload": decimals(100, 2).map("{}%".format),
        "slo": st.floats(allow_nan=False, allow_infinity=False).map(
            lambda most: {"query": {"expression": 'up{city="Zürich"}', "max": most}}
        ),
    },
)
LAYOUTS = [
    yaml.safe_dump_all,
    lambda bodies: yaml.safe_dump({"apiVersion": "v1", "kind": "List", "items": bodies}, allow_unicode=True),
    lambda bodies: json.dumps({"apiVersion": "v1", "kind": "List", "items": bodies}, indent="\t"),
    lambda bodies: "\n".join(map(json.dumps, bodies)),
]
YAML_WORDS = [*"[]{}:,?|>#'\"=", ": ", "- ", "&a ", "*a", "<<: ", "\n---\n", "1e3", "0x_", ".inf", '"\\UFFFFFFFF"']
TAGS = ["int", "float", "bool", "null", "binary", "timestamp", "set", "omap", "pairs", "map", "seq", "str"]
SCALARS = [scalars.Size, scalars.Share, scalars.Threshold, scalars.ColdAge, scalars.Warmup]
ADAPTERS = [pydantic.TypeAdapter(each) for each in SCALARS]


def read(data):
    return policy_file.read(io.BytesIO(data))


def assert_read_or_explained(data):
    found = outcome(policy_file.PolicyFileError, read, data)
    assert found if isinstance(found, list) else found.problems and all(found.problems)


@settings(max_examples=30)
@given(
    st.lists(SPECS, min_size=1, max_size=2),
    st.sampled_from(LAYOUTS),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([("", "utf-8"), ("\ufeff", "utf-8"), ("\ufeff", "utf-16-le"), ("\ufeff", "utf-16-be")]),
)
def test_policies_read_back_however_they_are_saved(specs, layout, newline, saved_as):
    bodies, (mark, encoding) = list(map(policy_cases.manifest, specs)), saved_as
    data = (mark + layout(bodies).replace("\n", newline)).encode(encoding)
    assert [each.spec for each in read(data)] == [policy.PolicySpec.model_validate(each["spec"]) for each in bodies]


@settings(max_examples=40)
@given(damaged(policy_cases.TYPED, *YAML_WORDS).map(lambda text: text.encode(errors="surrogateescape")) | st.binary())
@example(b'a: "\\UFFFFFFFF"')
def test_any_file_is_read_or_explained(data):
    assert_read_or_explained(data)


@settings(max_examples=40)
@given(
    st.sampled_from(["mode", "tiers", "minResident", "precedence", "selector", "containers"]),
    st.sampled_from(["", *(f"!!{tag}" for tag in TAGS)]),
    st.sampled_from(["''", "x", "1e999", ".nan", "[a]", "{a: b}", "[{1: ~}]", "{matchLabels: {1: a}}"]),
)
def test_any_yaml_value_in_a_field_is_read_or_explained(field, tag, value):
    head = "apiVersion: memoffload.io/v1alpha1\nkind: MemoryOffloadPolicy\nmetadata: {name: a}\nspec:\n"
    assert_read_or_explained(f"{head}  {field}: {tag} {value}".encode())


@given(SIZES)
def test_a_size_is_what_kubernetes_takes_it_for(text):
    assert scalars.byte_count(text) == int(quantity.parse_quantity(text))


@given(st.lists(st.tuples(st.integers(0, 99999), st.sampled_from("hms")), min_size=1, max_size=4))
def test_a_duration_is_what_kubernetes_takes_it_for(parts):
    text = "".join(f"{number}{unit}" for number, unit in parts)
    assert scalars.seconds(text) == duration.parse_duration(text).total_seconds()


@given(decimals(7, 3), decimals(59, 3))
def test_a_duration_with_fractions_is_exact_so_its_bounds_hold_as_in_the_api_server(hours, minutes):
    assert scalars.seconds(f"{hours}h{minutes}m") == float(Fraction(hours) * 3600 + Fraction(minutes) * 60)


@given(st.integers(0, 10**8))
def test_a_formatted_duration_reads_back(count):
    assert scalars.seconds(scalars.format_duration(count)) == count


@given(decimals(200, 6))
@example("100.000001")
@example("100")
def test_a_share_is_a_hundredth_of_its_number_and_at_most_the_whole(number):
    assert scalars.fraction(f"{number}%") == pytest.approx(Fraction(number) / 100)
    assert (outcome(ValueError, scalars.check_share, f"{number}%") == f"{number}%") == (Fraction(number) <= 100)


@settings(max_examples=120)
@given(
    st.builds("{}{}".format, st.integers(0, 600) | decimals(2, 2), soup(*"%mMGBhs", "Mi", "min"))
    | st.floats()
    | st.integers()
)
def test_a_scalar_is_kept_as_typed_or_refused_and_whatever_is_suggested_is_valid(value):
    for adapter in ADAPTERS:
        found = outcome(pydantic.ValidationError, adapter.validate_python, value)
        if not isinstance(found, pydantic.ValidationError):
            assert found == value
            continue
        message = found.errors()[0]["msg"]
        assert "must be a" in message
        for suggestions in re.findall(r"did you mean (.*)\?", message):
            assert all(adapter.validate_python(each) == each for each in suggestions.split(" or "))


FEW = st.sampled_from("abc")
LABELS = st.dictionaries(FEW, st.sampled_from(["a", "b", ""]))
MEANINGS = {
    "In": lambda labels, key, values: key in labels and labels[key] in values,
    "NotIn": lambda labels, key, values: key not in labels or labels[key] not in values,
    "Exists": lambda labels, key, _: key in labels,
    "DoesNotExist": lambda labels, key, _: key not in labels,
}
TESTS = st.tuples(FEW, st.sampled_from(list(MEANINGS)), st.lists(st.sampled_from(["a", "b", ""]), min_size=1))


@given(LABELS, LABELS, st.lists(TESTS, max_size=2))
def test_a_selector_means_what_kubernetes_documents(labels, wanted, tests):
    expressions = [
        {"key": key, "operator": operator, "values": values if operator.endswith("In") else None}
        for key, operator, values in tests
    ]
    selector = selectors.Selector.model_validate({"matchLabels": wanted or None, "matchExpressions": expressions})
    passed = all(MEANINGS[operator](labels, key, values) for key, operator, values in tests)
    assert selector.matches(labels) == (wanted.items() <= labels.items() and passed)


@given(soup("a", "Z", "0", "_", "/", ","))
def test_a_labels_value_is_accepted_as_kubernetes_documents(value):
    ends_well = all(each.isalnum() for each in value[:1] + value[-1:])
    valid = value.isascii() and len(value) <= 63 and ends_well and all(c.isalnum() or c in "-_." for c in value)
    found = outcome(pydantic.ValidationError, selectors.Selector.model_validate, {"matchLabels": {"app": value}})
    assert isinstance(found, selectors.Selector) == valid


@given(st.lists(LABEL, min_size=1, max_size=3).map("-".join), LABEL, st.integers(25_000_000, 40_000_000))
def test_a_workload_is_told_from_the_names_that_its_controllers_give(name, digest, minute):
    def owned_by(kind, owner, days_late=0, **labels):
        created = datetime.fromtimestamp(60 * minute + 86400 * days_late, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        owners = [{"kind": "ConfigMap", "name": "other"}, {"kind": kind, "name": owner, "controller": True}]
        return workloads.of({"name": "pod", "labels": labels, "ownerReferences": owners, "creationTimestamp": created})

    assert owned_by("ReplicaSet", f"{name}-{digest}", **{"pod-template-hash": digest}) == f"Deployment/{name}"
    assert owned_by("ReplicaSet", f"{name}-{digest}") == f"ReplicaSet/{name}-{digest}"
    assert owned_by("Job", f"{name}-{minute}") == f"CronJob/{name}"
    assert owned_by("Job", f"{name}-{minute}", days_late=400) == f"Job/{name}-{minute}"
    assert owned_by("StatefulSet", name) == f"StatefulSet/{name}"
    assert owned_by("Node", name) == "Pod/pod"
