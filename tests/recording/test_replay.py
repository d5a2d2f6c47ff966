"""`memoffload replay`, on traces from a real kernel. tests/traces/README.md says how they were recorded."""

import dataclasses
import gzip
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from memoffload.control.parameters import DEFAULTS
from memoffload.recording import reader, replay
from memoffload_cli import main

TRACES = Path(__file__).parent.parent / "traces"
FILES = sorted(TRACES.glob("*.trace.jsonl"))
REDIS = (TRACES / "redis.trace.jsonl").read_text()
HEADER, STARTED, *EVENTS = REDIS.splitlines(keepends=True)
DECISIONS = REDIS.count('"event":"decided"')


def run(*arguments):
    return CliRunner().invoke(main.app, ["replay", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture
def run_on(tmp_path):
    def write_and_run(content):
        (tmp_path / "trace").write_bytes(content.encode() if isinstance(content, str) else content)
        return run(tmp_path / "trace")

    return write_and_run


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.name)
def test_the_controller_decides_as_it_did_when_the_trace_was_recorded(file):
    result = run(file)
    assert result.exit_code == 0, result.stdout
    assert int(result.stdout.splitlines()[-1].split()[-5]) >= 20


def test_the_traces_hold_every_action_and_every_way_to_start():
    text = "".join(file.read_text() for file in FILES)
    kinds = ("age", "read-accessed-bits", "offload-trial-pages", "pass-over", "reclaim-idle", "drop-old-cache")
    kinds += ("reclaim-blind", "reclaim-under-pressure")
    for part in (*(f'"kind":"{kind}"' for kind in kinds), '"checkpoint":{', '"sibling":{', '"event":"asked"'):
        assert part in text


@pytest.mark.parametrize(
    "change", [{"setpoint_share": 0.7}, {"generation_reserve": 0.02}, {"blind_scan_share": 0.3}, {"aging_lead": 0.1}]
)
def test_a_changed_controller_is_noticed(change):
    parameters = dataclasses.replace(DEFAULTS, **change)
    assert any(each.differences for file in FILES for each in replay.run(reader.read(file), parameters))


def test_a_difference_is_shown_with_its_line_and_is_exit_code_1(run_on):
    index = next(index for index, line in enumerate(EVENTS) if '"kind":"reclaim-idle"' in line)
    changed = json.dumps(json.loads(EVENTS[index]) | {"action": None}) + "\n"
    result = run_on("".join([HEADER, STARTED, *EVENTS[:index], changed, *EVENTS[index + 1 :]]))
    assert result.exit_code == 1
    assert f"DIFFERS in action (line {index + 3}): recorded None, replayed ReclaimIdle(" in result.stdout
    assert result.stdout.endswith(f"1 of {DECISIONS} decisions differ, the first on line {index + 3}\n")


def test_a_different_answer_to_the_arbiter_is_a_difference(run_on):
    text = (TRACES / "node-pressure.trace.jsonl").read_text()
    assert run_on(text.replace('"cold_only":false', '"cold_only":true')).exit_code == 1


def test_the_timeline_shows_what_happened_and_with_all_every_tick():
    brief, whole = (run(TRACES / "node-pressure.trace.jsonl", *flags).stdout for flags in ([], ["--all"]))
    for part in ("started from a checkpoint", "the node is short, and asks for", "reclaim-under-pressure", "done: "):
        assert part in brief
    assert set(brief.split()) <= set(whole.split())
    assert brief.count("\n") < whole.count("\n")


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(REDIS.encode()),
        REDIS.replace("\n", "\r\n").encode("utf-16"),
        REDIS.encode("utf-8-sig"),
        REDIS.rstrip(),
        REDIS.replace("\n", "\n\n"),
        REDIS.replace('"event":', '"added_later":1,"event":'),
    ],
    ids=["gzip", "powershell", "bom", "no-last-newline", "blank-lines", "unknown-field"],
)
def test_a_copy_that_was_saved_another_way_replays_whole(run_on, content):
    assert run_on(content).stdout.endswith(f"all {DECISIONS} decisions are as recorded\n")


def test_a_last_line_that_was_cut_is_left_out_and_said(run_on):
    result = run_on(REDIS[:-40])
    assert (result.exit_code, "its last line is incomplete" in result.stderr) == (0, True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("kind: MemoryOffloadPolicy\n", "is not a trace"),
        (b"\xff\x00\x13", "is not a trace"),
        (gzip.compress(REDIS.encode())[:200], "is damaged"),
        (REDIS.replace('"version":1', '"version":2'), "has version 2 of the trace format"),
        (REDIS + REDIS, "starts another trace"),
        (HEADER, "lacks the start"),
        ("".join([HEADER, *EVENTS]), "lacks the start"),
        ("".join([HEADER, STARTED, "{oops\n", *EVENTS]), "line 3, is not valid JSON"),
        (REDIS.replace('"io_stall":', '"io_stall":NaN,"was":'), "line 3, is not valid JSON"),
        (REDIS.replace('"refault_anon"', '"other"'), "line 3: decided.sample.refault_anon: Field required"),
        (REDIS.replace('"cold_age":120.0', '"cold_age":0'), "line 2: the controller failed"),
        (REDIS.replace('"wall_time":', '"wall_time":1e30,"was":'), "no date"),
        (HEADER + '{"event":"continued","controller":{"type":"Popen","fields":{}}}\n', "cannot load"),
    ],
    ids=lambda each: each if len(each) < 60 and isinstance(each, str) else "",
)
def test_a_file_that_cannot_be_replayed_says_why(run_on, content, message):
    result = run_on(content)
    assert (result.exit_code, result.stdout) == (1, "")
    assert message in result.stderr


def test_a_file_that_cannot_be_read_does_not_hide_the_others(tmp_path):
    result = run(tmp_path / "none", TRACES / "redis.trace.jsonl")
    assert (result.exit_code, f"all {DECISIONS} decisions" in result.stdout) == (1, True)


def test_a_directory_and_a_missing_file_say_so(tmp_path):
    assert "is a directory; name the files in it" in run(tmp_path).stderr
    assert "No such file" in run(tmp_path / "none").stderr


def test_a_traces_text_cannot_control_the_terminal(run_on):
    assert "\x1b" not in run_on(REDIS.replace("aged/redis", "\\u001b]0;title")).stdout
    assert "\\x1b]0" in run_on(REDIS.replace("decided", "\\u001b]0;title")).stderr
