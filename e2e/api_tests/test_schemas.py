import io
import json

import pytest

from e2e.support import kube
from memoffload.api import policy, policy_file
from tests import policy_cases

pytestmark = pytest.mark.gate


@pytest.mark.parametrize("spec", policy_cases.GOOD, ids=str)
def test_good_spec_is_accepted_and_defaulted_as_the_models_do(system, spec):
    manifest = policy_cases.manifest(spec)
    stored = system.apply(manifest, dry_run=True)
    expected = policy.PolicySpec.model_validate(manifest["spec"]).to_json()
    if "bounds" not in spec.get("autotune", {}):
        del expected["autotune"]["bounds"]  # An operator from before them would refuse the policy.
    assert stored["spec"] == expected


@pytest.mark.parametrize("spelling", policy_cases.FILES)
def test_kubectl_and_our_reader_get_the_same_specs_from_a_file(system, tmp_path, spelling):
    data, names = policy_cases.FILES[spelling]
    file = tmp_path / "policies.yaml"
    file.write_bytes(data)
    reply = json.loads(system.kubectl("apply", "--dry-run=server", "-o", "json", "-f", str(file)))
    stored = {each["metadata"]["name"]: each["spec"] for each in reply.get("items", [reply])}
    ours = {each.name: each.spec.to_json() for each in policy_file.read(io.BytesIO(data))}
    for spec in ours.values():
        del spec["autotune"]["bounds"]  # The CRD gives them no default.
    assert list(stored) == names
    assert stored == ours


@pytest.mark.parametrize(("spec", "field", "words"), policy_cases.BAD, ids=str)
def test_bad_spec_is_refused_with_the_field_and_the_fix(system, spec, field, words):
    with pytest.raises(kube.CommandError) as refusal:
        system.apply(policy_cases.manifest(spec), dry_run=True)
    assert field in str(refusal.value)
    assert words in str(refusal.value)


def test_a_label_without_a_value_does_not_select_everything(system):
    with pytest.raises(kube.CommandError, match="give each a value"):
        system.apply(policy_cases.manifest({"selector": {"matchLabels": {"app": None}}}), dry_run=True)


@pytest.mark.parametrize("path", ["../etc", "system.slice/..", "/", ""])
def test_a_host_cgroup_must_be_below_the_root(system, path):
    with pytest.raises(kube.CommandError, match=r"spec.hostCgroups\[0\]"):
        system.apply(policy_cases.manifest({"hostCgroups": [path]}, kind="ClusterMemoryOffloadPolicy"), dry_run=True)


def test_examples_are_accepted(system):
    assert system.kubectl("apply", "--dry-run=server", "-f", str(kube.CHECKOUT / "examples")).count("created") >= 3
