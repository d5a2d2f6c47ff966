import io
import json

import pytest
import yaml

from memoffload.api import policy, policy_file
from tests import policy_cases
from tools import generate

TEXT = yaml.safe_dump(policy_cases.manifest({"mode": "Enforce"}))
NESTED_BY_ALIASES = "".join(f"- &{n + 1} {'[' * 50}*{n}{']' * 50}\n" for n in range(30))


def read(data):
    return policy_file.read(io.BytesIO(data.encode() if isinstance(data, str) else data))


def problems(data):
    with pytest.raises(policy_file.PolicyFileError) as caught:
        read(data)
    return str(caught.value)


@pytest.mark.parametrize("spec", policy_cases.GOOD, ids=str)
def test_good_spec_is_read(spec):
    assert [each.name for each in read(json.dumps(policy_cases.manifest(spec)))] == ["example"]


@pytest.mark.parametrize(("spec", "field", "words"), policy_cases.BAD, ids=str)
def test_bad_spec_names_the_field_and_the_fix(spec, field, words):
    message = problems(yaml.safe_dump(policy_cases.manifest(spec)))
    assert message.startswith(f"{field}: ")
    assert words in message


@pytest.mark.parametrize("path", sorted((generate.ROOT / "examples").glob("*.yaml")), ids=lambda path: path.name)
def test_example_is_valid(path):
    assert read(path.read_bytes())


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n"),
        f"---\n---\napiVersion: v1\nkind: Namespace\n---\n{TEXT}",
        json.dumps({"apiVersion": "v1", "kind": "List", "items": [yaml.safe_load(TEXT)]}),
        json.dumps(yaml.safe_load(TEXT), indent="\t"),
        f"{TEXT}  tuning:\n",
    ],
    ids=["bom", "utf-16", "crlf", "several documents", "list", "json with tabs", "empty field"],
)
def test_other_spellings_of_a_file_read_alike(data):
    assert read(data) == read(TEXT)


@pytest.mark.parametrize("spelling", policy_cases.FILES)
def test_the_files_that_kubectl_is_tried_with_hold_what_was_typed(spelling):
    data, names = policy_cases.FILES[spelling]
    typed = policy.PolicySpec.model_validate(yaml.safe_load(policy_cases.TYPED)["spec"])
    assert [(each.name, each.spec) for each in read(data)] == [(name, typed) for name in names]


def test_a_name_or_label_that_looks_like_an_exponent_stays_text():
    (document,) = read(TEXT.replace("example", "1e3").replace("{}", "{matchLabels: {commit: 12e45}}"))
    assert (document.name, document.spec.selector.match_labels) == ("1e3", {"commit": "12e45"})


@pytest.mark.parametrize(
    ("line", "ending"),
    [
        ("minResident: 512m", "m means thousandths of a byte, and Mi mebibytes; did you mean 512Mi?"),
        ("minResident: 1.5 GB", "did you mean 1.5Gi?"),
        ("minResident: 64K", "did you mean 64Ki?"),
        ("slo: {ioPressure: 0.1}", "did you mean 0.1% or 10%?"),
        ("maxOffload: 80", "did you mean 80%?"),
        ("maxOffload: 0,5 %", "did you mean 0.5%?"),
        ("maxOffload: 101", 'such as "80%"'),
        ("tuning: {coldAge: 90}", "did you mean 90s or 90m?"),
        ("tuning: {coldAge: 1H 30min}", "did you mean 1h30m?"),
        ("coldAge: 5m", "put it under tuning"),
        ("class: besteffort", "did you mean BestEffort?"),
        ("1: 2", "is not a field's name"),
    ],
)
def test_a_slip_is_answered_with_what_was_probably_meant(line, ending):
    assert problems(f"{TEXT}  {line}\n").endswith(ending)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ("", "holds no MemoryOffloadPolicy"),
        ("just words", "needs `apiVersion"),
        (f"{TEXT}  mode: Observe\n", "line 8: not valid YAML: mode is set twice"),
        (TEXT.replace("  mode", "\tmode"), "indent with spaces"),
        (TEXT.replace("  selector: {}\n", ""), "spec.selector: is required"),
        (TEXT.replace("{}", "{matchLabels: {app: }}"), "spec.selector.matchLabels.app: None must be text"),
        (TEXT.replace("mode:", "mdoe:"), "did you mean mode?"),
        (f"{TEXT}tiers: []\n", "indent it under spec"),
        (TEXT.replace("OffloadPolicy", "OfloadPolicy"), "did you mean MemoryOffloadPolicy?"),
        (TEXT.replace("v1alpha1", "v1"), "use memoffload.io/v1alpha1"),
        (TEXT.replace("example", "Example"), "metadata.name"),
        (TEXT.replace("example", "example\n  namspace: shop"), "did you mean namespace?"),
        (TEXT.replace("example", "example\n  namespace: Shop_1"), "metadata.namespace: must be"),
        (f"{TEXT}  nodeSelector: {{}}\n", "only a ClusterMemoryOffloadPolicy has it"),
        (f"{TEXT}  containers: [{{name: redis.service}}]\n", "write redis"),
        (f"{TEXT}---\n{TEXT.replace('Enforce', 'On')}", "object 2: spec.mode"),
        (b"# caf\xe9\n", "line 1: is not UTF-8"),
        (TEXT.encode("utf-16")[:-1], "is not UTF-16"),
        (TEXT.encode("utf-32"), "UTF-32"),
        ("a: !!bool maybe", "line 1: not valid YAML: this is no bool"),
        (f"{TEXT}  precedence: 0x{'f' * 5000}", "line 8: not valid YAML: this is no int"),
        (f"a: &a {'x' * 20_000}\nkind: [{'*a,' * 1000}]", "16Mi of text"),
        (f"status:\n- &0 x\n{NESTED_BY_ALIASES}{TEXT}  tiers: *30", "64 levels"),
        ("a: &a [*a]", "fewer YAML aliases"),
        ("[" * 1000, "64 levels"),
        ("0: &0 [x]\n" + "".join(f"{n + 1}: &{n + 1} [{f'*{n},' * 9}]\n" for n in range(30)), "fewer YAML aliases"),
        ("#" * (policy_file.MAX_BYTES + 1), "larger than"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_bad_file_says_why(data, words):
    assert words in problems(data)
