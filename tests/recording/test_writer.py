"""What `--record` writes: every file replays by itself, and the directory keeps to its size."""

import errno
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from bench.simulator.pages import Pages, hot
from bench.simulator.simulation import MIB, TARGETS, Simulation
from memoffload.profiles import SiblingProfile
from memoffload.recording import events, reader, replay, state_dump
from memoffload.recording.directory import RecordingError
from memoffload.recording.writer import DirectoryRecorder
from memoffload.states import State
from memoffload_agent.kernel.cgroup import Cgroup
from memoffload_cli import main
from tests.agent.conftest import app, cgroups, made_up  # noqa: F401 (fixtures)

MIX = (hot(16), Pages(16, period=700), Pages(16, gap=4000), Pages(16), Pages(16, period=900, file=True))
LIMIT = 160 << 10


def size_of(directory):
    return sum(file.stat().st_size for file in directory.glob("*.trace.jsonl"))


def replayed(directory):
    """Every event in every file. It fails if a decision differs."""
    found = [each for file in sorted(directory.glob("*.trace.jsonl")) for each in replay.run(reader.read(file))]
    assert [each for each in found if each.differences] == []
    return [each.event for each in found]


def recorded_on_its_own_clock(directory):
    simulation = None
    simulation = Simulation(
        *MIX, recorder=DirectoryRecorder(directory, MIB, lambda: simulation.now if simulation else 0)
    )
    return simulation


def of_type(found, kind):
    return [each for each in found if isinstance(each, kind)]


@pytest.mark.parametrize("options", [{}, {"ages": False}, {"sibling": SiblingProfile(240, 0.3, 0.9)}])
def test_each_file_of_a_long_run_replays_by_itself_and_no_decision_is_lost(tmp_path, options):
    recorder = DirectoryRecorder(tmp_path, 4 * MIB)
    for _ in range(40):
        recorder.open("other", None).started(TARGETS, None, None)  # With many containers, each one's files are small.
    simulation = Simulation(*MIX, recorder=recorder, **options).run(3600).restart().run(1800)
    found = replayed(tmp_path)
    assert len(of_type(found, events.Continued)) >= 3
    assert len(of_type(found, events.Started)) == 42
    assert len(of_type(found, events.Decided)) == simulation.samples
    assert len(of_type(found, events.Learnt)) == len(simulation.steps) > 0


def test_recording_changes_no_decision(tmp_path):
    recorded, plain = (Simulation(*MIX, recorder=each).run(1800) for each in (DirectoryRecorder(tmp_path, LIMIT), None))
    assert (recorded.steps, recorded.states) == (plain.steps, plain.states)


def test_the_directory_keeps_to_its_limit_across_runs_and_keeps_the_newest_of_each_container(tmp_path):
    others = [tmp_path / "notes.txt", tmp_path / "kept.trace.jsonl.gz"]
    for file in others:
        file.write_bytes(bytes(LIMIT))
    for _ in range(2):
        recorder = DirectoryRecorder(tmp_path, LIMIT)
        simulations = [Simulation(*MIX, recorder=recorder, seed=seed) for seed in range(2)]
        for _ in range(40):
            for each in simulations:
                each.run(120)
                assert size_of(tmp_path) <= LIMIT
    last = [each.sample for each in of_type(replayed(tmp_path), events.Decided)]
    assert all(each.snapshot.sample in last for each in simulations)
    assert size_of(tmp_path) > LIMIT / 2
    assert all(file.exists() for file in others)


def test_a_full_disk_is_reported_once_and_the_trace_goes_on_afterwards(tmp_path, monkeypatch, caplog):
    def no_space(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    simulation = recorded_on_its_own_clock(tmp_path).run(300)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", no_space)
        patch.setattr(Path, "touch", no_space)
        DirectoryRecorder(tmp_path, MIB)  # The next agent can start.
        simulation.run(300)
    simulation.run(300)
    assert caplog.text.count("No space left") == 1
    times = [each.sample.time for each in of_type(replayed(tmp_path), events.Decided)]
    assert min(times) < 300 < 600 < max(times)


def test_the_trace_goes_on_after_someone_removes_its_directory(tmp_path):
    simulation = recorded_on_its_own_clock(tmp_path).run(300)
    shutil.rmtree(tmp_path)
    simulation.run(300)
    assert of_type(replayed(tmp_path), events.Decided)


def test_traces_give_way_when_the_disk_is_nearly_full(tmp_path, monkeypatch, caplog):
    simulation = recorded_on_its_own_clock(tmp_path).run(300)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=MIB))
    simulation.run(300)
    assert (size_of(tmp_path), caplog.text.count("its disk is nearly full")) == (0, 1)


def test_a_limit_too_small_for_all_containers_records_some_and_says_so(tmp_path, caplog):
    recorder = DirectoryRecorder(tmp_path, LIMIT)
    simulations = [Simulation(hot(1), recorder=recorder) for _ in range(30)]
    for _ in range(10):
        for each in simulations:
            each.run(60)
    assert len(of_type(replayed(tmp_path), events.Decided)) == 2 * simulations[0].samples
    assert caplog.text.count("only 2 containers are recorded; raise --record-limit") == 1


def test_a_bug_in_recording_ends_the_trace_and_nothing_else(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(state_dump, "dump", lambda _: 1 / 0)
    assert Simulation(*MIX, recorder=DirectoryRecorder(tmp_path, LIMIT)).run(3600).offloaded
    assert caplog.text.count("is no longer recorded") == 1


def test_two_agents_in_one_directory_do_not_take_each_others_names(tmp_path):
    simulations = [Simulation(*MIX, recorder=each) for each in [DirectoryRecorder(tmp_path, MIB) for _ in range(2)]]
    samples = sum(each.run(120).samples for each in simulations)
    assert len(of_type(replayed(tmp_path), events.Decided)) == samples


def test_a_containers_name_cannot_leave_the_directory(tmp_path):
    simulation = Simulation(*MIX)
    trace = DirectoryRecorder(tmp_path / "traces", MIB).open("../../" + "é/" * 300, simulation.controller)
    trace.started(simulation.targets, None, None)
    assert [each.parent.name for each in tmp_path.rglob("*.jsonl")] == ["traces"]


def test_a_state_with_other_attributes_is_refused():
    dumped = state_dump.dump(Simulation(*MIX).run(300).controller)
    assert state_dump.dump(state_dump.load(dumped)) == dumped
    del dumped["fields"]["_sizer"]["fields"]["_rounds"]
    with pytest.raises(state_dump.LayoutError, match="StepSizer differs in _rounds"):
        state_dump.load(dumped)


def test_a_directory_that_cannot_be_used_is_an_error_at_the_start(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(RecordingError, match="give --record a directory that can be written"):
        DirectoryRecorder(tmp_path / "file", MIB)


@pytest.mark.parametrize("limit", ["100", "lots"])
def test_a_limit_that_cannot_work_is_wrong_usage(tmp_path, limit):
    arguments = ["agent", "--node-name", "a", "--record", str(tmp_path), "--record-limit", limit]
    result = CliRunner().invoke(main.app, arguments)
    assert (result.exit_code, limit in result.stderr) == (2, True)


def test_the_agent_records_steps_new_settings_a_shortage_and_its_successors_start(made_up, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setattr(Cgroup, "reclaim", lambda *_: None)
    made_up.spec = {"class": "BestEffort"}
    agent = made_up.start(recorder=DirectoryRecorder(tmp_path / "traces", MIB, made_up.clock))
    agent.turn_until(lambda: agent.app.counters.requested)
    made_up.run_short()
    agent.assign(max_container_offload="70%").turn_until(lambda: agent.app.state is State.NODE_PRESSURE)
    agent.run_for(20)
    agent.assign(cgroups=()).turn_until(lambda: not agent.report.containers)
    agent.assign().run_for(2)
    found = replayed(tmp_path / "traces")
    assert [each.checkpoint is not None for each in of_type(found, events.Started)] == [False, True]
    assert [each.targets.max_offload for each in of_type(found, events.Retargeted)] == [0.7]
    assert any(each.step for each in of_type(found, events.Asked))
    assert {each.step.kind for each in of_type(found, events.Learnt)} == {"reclaim-blind", "reclaim-under-pressure"}
