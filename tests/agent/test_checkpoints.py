import json
import shutil
from pathlib import Path

import pytest

from bench.simulator.pages import Pages, hot
from bench.simulator.simulation import TARGETS, Simulation
from memoffload.control.controller import Controller
from memoffload.stored_checkpoint import StoredCheckpoint
from memoffload_agent.state import checkpoints

VERSION_1 = Path(__file__).parent.parent / "stored/learnt-v1.json"


@pytest.fixture(scope="module")
def checkpoint():
    return StoredCheckpoint.of(Simulation(hot(24), Pages(16, period=400), Pages(32)).run(600).controller.checkpoint())


@pytest.fixture
def reopen(tmp_path, cgroups):
    return lambda boot_id="boot": checkpoints.CheckpointStore(tmp_path, cgroups.mount, boot_id)


def test_the_next_agent_reads_back_the_checkpoint(cgroups, reopen, checkpoint):
    app = cgroups.add("app")
    reopen().save(app, checkpoint)
    assert reopen().load(app) == checkpoint
    assert reopen().load(cgroups.add("other")) is None
    assert reopen("another boot").load(app) is None


def test_version_1_still_opens(tmp_path, cgroups, reopen):
    app = cgroups.add("app")
    (tmp_path / "learnt").mkdir()
    stored = json.loads(VERSION_1.read_text()) | {"inode": app.inode}
    (tmp_path / f"learnt/{app.inode}.json").write_text(json.dumps(stored))
    restored = Controller(TARGETS, checkpoint=reopen().load(app).checkpoint()).checkpoint()
    assert (restored.burst_hold.cold_age, len(restored.agings)) == (960, 3)
    assert sum(each.offloaded for each in restored.age_buckets) == 27_779_072


def test_a_damaged_file_is_reported_and_costs_only_that_container(tmp_path, cgroups, reopen, checkpoint, caplog):
    app, other = cgroups.add("app"), cgroups.add("other")
    for each in (app, other):
        reopen().save(each, checkpoint)
    (tmp_path / f"learnt/{app.inode}.json").write_text('{"version": 1, "boo')
    assert (reopen().load(app), reopen().load(other)) == (None, checkpoint)
    assert "starts without a checkpoint" in caplog.text


def test_a_cgroup_that_is_gone_is_forgotten(tmp_path, cgroups, reopen, checkpoint):
    store, kept = reopen(), cgroups.add("kept")
    for each in (kept, cgroups.add("gone")):
        store.save(each, checkpoint)
    shutil.rmtree(cgroups.mount / "gone")
    store.forget_gone()
    assert [file.name for file in (tmp_path / "learnt").iterdir()] == [f"{kept.inode}.json"]


def test_a_directory_that_cannot_be_written_is_reported_once(tmp_path, cgroups, reopen, checkpoint, caplog):
    (tmp_path / "learnt").touch()
    store = reopen()
    for _ in range(2):
        store.save(cgroups.add("app"), checkpoint)
    assert caplog.text.count("cannot write") == 1
