import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from memoffload.api import policy_file
from memoffload_cli import main, policy_input
from tools import generate

EXAMPLE = generate.ROOT / "examples/redis.yaml"


def invoke(*arguments, **options):
    return CliRunner().invoke(main.app, list(map(str, arguments)), catch_exceptions=False, **options)


def test_validate_reports_every_file(tmp_path):
    bad = EXAMPLE.read_text().replace("Enforce", "enforce")
    result = invoke("validate", "-", tmp_path / "missing.yaml", EXAMPLE, input=bad)
    assert result.exit_code == 1
    assert "-: spec.mode: 'enforce' is not allowed; did you mean Enforce?" in result.stderr
    assert "missing.yaml: No such file" in result.stderr
    assert result.stdout == f"{EXAMPLE}: MemoryOffloadPolicy cache is valid\n"
    assert invoke("validate", EXAMPLE).exit_code == 0


def test_doctor_names_the_fix_on_a_host_without_cgroup_v2(tmp_path):
    result = invoke("doctor", "--cgroup-root", tmp_path, "-o", "json")
    found = json.loads(result.stdout)
    assert (result.exit_code, found["supported"]) == (1, False)
    assert "systemd.unified_cgroup_hierarchy=1" in found["features"][0]["detail"]


def test_doctors_json_has_the_released_keys(tmp_path):
    found = json.loads(invoke("doctor", "--cgroup-root", tmp_path, "-o", "json").stdout)
    assert list(found) == ["supported", "features", "tiers", "memoryTiers"]
    assert {tuple(each) for each in found["features"]} == {("name", "available", "detail", "required")}


def test_run_refuses_a_host_without_cgroup_v2_and_creates_nothing(tmp_path):
    result = invoke("run", "-f", EXAMPLE, "--cgroup-root", tmp_path, "--state-dir", tmp_path / "state", "app")
    assert (result.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert "not a cgroup v2 mount" in result.stderr


def test_run_takes_one_policy(tmp_path):
    result = invoke("run", "-f", "-", "--cgroup-root", tmp_path, "app", input=f"{EXAMPLE.read_text()}---\n" * 2)
    assert result.exit_code == 1
    assert "several policies" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--disk-write-rate", "1MB/s", "app"], "must be a size"),
        (["--min-available", "10", "app"], "must be a percentage"),
        (["--priority", "app", "app"], "CGROUP=NUMBER"),
        ([], "name at least one"),
    ],
)
def test_run_refuses_wrong_usage(tmp_path, arguments, words):
    result = invoke("run", "-f", EXAMPLE, "--cgroup-root", tmp_path, *arguments, env={"COLUMNS": "200"})
    assert result.exit_code == 2
    assert words in result.stderr


@pytest.mark.parametrize(("limits", "words"), [("{", "not valid JSON"), ('{"pause": true}', "did you mean paused?")])
def test_operator_refuses_bad_limits(limits, words):
    with pytest.raises(policy_file.PolicyFileError, match=words):
        policy_input.parse_limits(limits)


def test_a_guard_is_checked_by_validate_and_refused_by_run(tmp_path):
    guarded = EXAMPLE.with_name("autotuned.yaml")
    assert "past hour" in invoke("validate", "-", input=guarded.read_text().replace("[5m]", "[5d]")).stderr
    assert "only a cluster's autotuner" in invoke("run", "-f", guarded, "--cgroup-root", tmp_path, "app").stderr


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["--history=week"], 2, "must be a duration"),
        (["--history=1d"], 2, "not be longer than --history"),
        (["--percentile=99..90"], 2, "above max"),
        (["--cold-age=1m.."], 2, "from 2m to 8h"),
        (["--cluster-label=a}b=c"], 2, "not a label's name"),
        (["--username=me"], 2, "both or neither"),
        (["--plot=tuning.txt"], 1, "cannot tell the format"),
        (["--bearer-token-file=/nonexistent"], 1, "cannot read /nonexistent"),
        (["--prometheus=127.0.0.1:1"], 1, "needs a URL"),
        (["--prometheus=http://me:secret@127.0.0.1:1"], 1, "password in the URL"),
    ],
)
def test_tune_refuses_what_it_cannot_use(arguments, code, words):
    result = invoke("tune", "--prometheus=http://127.0.0.1:1", *arguments, env={"COLUMNS": "200"})
    assert (result.exit_code, words in result.stderr) == (code, True), result.stderr


def test_the_agent_loads_none_of_the_heavy_libraries():
    code = "import sys, memoffload_cli.main, memoffload_agent.service; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert loaded & {"kopf", "kubernetes", "aiohttp", "rich", "yaml", "numpy", "promql_parser"} == set()
