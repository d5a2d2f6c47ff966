"""The scripted workload, and two twins that follow a script, as plain processes with made-up cgroup files."""

import os
import signal
import threading
from pathlib import Path

import pytest

from e2e.support import scripted
from e2e.support.evidence import MIB, PAGE
from e2e.support.scripted import Fate
from e2e.twins import experiment, twin
from e2e.twins.scripts import Action, Pod, Script, Step
from e2e.twins.verdicts import Verdict
from e2e.workloads.scripted import Contents
from tests.twins.local_sandbox import LocalSandbox

EVERYTHING = (
    "allocate a 2; allocate b 1; share 1; rest 60 0; write a 30; lock b; fork; scramble a; child_read; reap; free a; "
    "resize -2; fit 3; size c 2; read; restart; allocate d 1; sidecar_read 1; read_shared 1; read"
)


@pytest.fixture
def sandbox(tmp_path):
    with LocalSandbox(tmp_path) as made:
        yield made


@pytest.fixture
def app(sandbox):
    return scripted.Container(sandbox, "pod/app", limit=32)


def parse(steps, **pod):
    words = (step.split() for step in steps.split(";"))
    return Script(0, Pod("zswap", 32, **pod), tuple(Step(Action(action), tuple(rest)) for action, *rest in words))


def follow(sandbox, script):
    return experiment.Attempt(sandbox, "lane", script, threading.Event()).run()


def status(app, key):
    return int(Path(f"/proc/{app.pid}/status").read_text().partition(f"{key}:")[2].split()[0]) * 1024


def test_the_workload_takes_what_it_is_told_to(app):
    app.survive()
    before = status(app, "RssAnon")
    app.do("allocate a 8 25", "allocate b 1 25", "scramble a", "read", "lock b")
    assert status(app, "RssAnon") - before == pytest.approx(9 * MIB, abs=MIB)
    assert status(app, "VmLck") == MIB
    app.do("free a", "free b")
    assert status(app, "RssAnon") - before < MIB


def test_no_two_pages_are_alike():
    contents = Contents(25)
    chunks = [bytes(contents.numbered(serial)) for serial in (0, 1, 256)]
    assert len({chunk[start : start + PAGE] for chunk in chunks for start in range(0, len(chunk), PAGE)}) == 48


def test_sizing_stops_at_the_headroom_and_at_the_limit_if_memory_current_never_moves(sandbox, app):
    sandbox.set("pod/app", "memory.current", str(28 * MIB))
    assert app.do(f"size a 4 25 {app.directory}") == 0
    assert app.do(f"size b 3 25 {app.directory}") == 32 * MIB


@pytest.mark.parametrize("order", ["read", "write a 100", "scramble a", "child_read"])
def test_one_changed_byte_is_found(app, order):
    def mappings():
        lines = Path(f"/proc/{app.pid}/maps").read_text().splitlines()
        return {range(*(int(end, 16) for end in line.split()[0].split("-"))) for line in lines}

    app.do("read")
    before = mappings()
    app.do("allocate a 3 25")
    (start,) = [each.start for each in mappings() - before if 3 * MIB <= len(each) < 3.1 * MIB]
    with Path(f"/proc/{app.pid}/mem").open("r+b", buffering=0) as memory:
        memory.seek(start + MIB + PAGE - 1)
        memory.write(b"!")
    app.do("fork")
    with pytest.raises(AssertionError, match=r"pod/app found its data corrupt after: .*\ncorrupt: chunk \d+ of a"):
        app.do(order)


def test_a_changed_shared_file_is_found(sandbox, app):
    file = Path(sandbox.tmpfs, "file")
    app.do(f"share 1 25 {file}", f"read_shared 1 25 {file}")
    file.write_bytes(file.read_bytes()[:-1] + b"!")
    with pytest.raises(AssertionError, match="corrupt: chunk 15"):
        app.do(f"read_shared 1 25 {file}")


def test_a_crash_and_a_hang_are_told_from_a_kill(sandbox, app):
    app.give("free nothing")
    app.wait()
    assert (app.fate(), "KeyError" in app.last_words()) == (Fate.CRASHED, True)

    stopped = scripted.Container(sandbox, "pod/other")
    stopped.survive()
    os.kill(stopped.pid, signal.SIGSTOP)
    stopped.give("read")
    stopped.wait(0)
    assert stopped.fate() is Fate.STUCK
    sandbox.oom_kill("pod/other")
    assert stopped.fate() is Fate.KILLED


@pytest.mark.parametrize("limit_is_the_pods", [False, True])
def test_both_twins_live_through_every_action_and_leave_nothing(sandbox, limit_is_the_pods):
    script = parse(EVERYTHING, has_sidecar=True, limit_is_the_pods=limit_is_the_pods)
    assert {step.action for step in script.steps} == set(Action)
    trial = follow(sandbox, script)
    assert (trial.verdict, trial.most_out) == (Verdict.LIVED, 0), trial.log
    limits = [line.partition(" of ")[2].partition("Mi")[0] for line in trial.log.splitlines() if " managed l" in line]
    assert limits == ["32.0"] * 12 + ["30.0"] + ["11.0"] * 3 + ["32.0"] * 5
    assert list(Path(sandbox.root, "lane").iterdir()) == []
    assert [each.stat().st_size for each in Path(sandbox.tmpfs).glob("lane-*")] == [0, 0]


@pytest.mark.parametrize(
    ("victim", "during", "verdict"),
    [
        ("managed/zswap", "read", Verdict.HARMED),
        ("managed/sidecar", "read", Verdict.HARMED),
        ("managed/zswap", "lock a", Verdict.EXCEPTION_DIED),
        ("unmanaged/zswap", "read", Verdict.NO_CLAIM),
    ],
)
def test_a_kill_ends_the_script_and_is_explained(sandbox, monkeypatch, victim, during, verdict):
    begin = twin.Twin.begin

    def begin_and_kill(self, step):
        begin(self, step)
        if str(step) == during:
            sandbox.oom_kill(f"lane/{victim}")

    monkeypatch.setattr(twin.Twin, "begin", begin_and_kill)
    trial = follow(sandbox, parse("allocate a 1; fit 3; read; lock a; free a", has_sidecar=True))
    assert trial.verdict is verdict
    assert f"the kernel's report on lane/{victim.partition('/')[0]}" in trial.log
    assert "s: 4 free a" not in trial.log


def test_a_rest_lasts_until_enough_of_the_managed_twin_is_out(sandbox):
    attempt = experiment.Attempt(sandbox, "lane", parse("rest 60 600"), threading.Event())
    sandbox.set("lane/managed/zswap", "memory.swap.current", str(24 * MIB))
    assert attempt.run().most_out == 0.75
