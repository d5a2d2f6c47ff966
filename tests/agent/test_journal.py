import json
import os
import shutil

import pytest

from memoffload_agent.kernel.cgroup import SWAP_MAX, ZSWAP_MAX, ZSWAP_WRITEBACK
from memoffload_agent.state.journal import JournalError


@pytest.fixture
def app(cgroups):
    return cgroups.add("pod/app", {SWAP_MAX: "0"})


@pytest.fixture
def killed(app, open_journal, tmp_path):
    """Leaves in `left` what an agent that died in the middle of a step would."""
    victim = open_journal()
    victim.override(app, ZSWAP_WRITEBACK, "0")
    victim.override(app, SWAP_MAX, "4096")
    return shutil.copytree(tmp_path / "state", tmp_path / "left") / "journal" / f"{app.inode}.json"


def test_a_successor_restores_the_swap_limit_at_once_and_keeps_writeback_off_until_told(app, killed, open_journal):
    with open_journal("left"):
        assert (app.knob(SWAP_MAX), app.knob(ZSWAP_WRITEBACK)) == ("0", "0")
    assert app.knob(ZSWAP_WRITEBACK) == "1"
    assert not killed.exists()


def test_format_version_1(app, killed):
    assert json.loads(killed.read_text()) == {
        "version": 1,
        "bootId": "boot",
        "path": "pod/app",
        "inode": app.inode,
        "changes": {
            "memory.zswap.writeback": {"original": "1", "written": "0"},
            "memory.swap.max": {"original": "0", "written": "4096"},
        },
    }


def test_entries_from_before_a_reboot_are_dropped(app, killed, open_journal):
    with open_journal("left", boot_id="next"):
        assert not killed.exists()
    assert app.knob(SWAP_MAX) == "4096"


def test_a_new_cgroup_at_the_old_path_is_left_alone(app, killed, cgroups, open_journal):
    (cgroups.mount / "pod/app").rename(cgroups.mount / "pod/old")
    reborn = cgroups.add("pod/app", {ZSWAP_WRITEBACK: "0"})
    with open_journal("left"):
        pass
    assert reborn.knob(ZSWAP_WRITEBACK) == "0"
    assert not killed.exists()


def test_a_wrong_cgroup_root_loses_no_entry(killed, cgroups, open_journal):
    (cgroups.mount / "cgroup.controllers").unlink()
    with open_journal("left") as successor:
        pass
    assert successor.changed == ["pod/app"]
    assert killed.exists()


def test_an_unreadable_entry_with_no_copy_is_kept_aside(app, killed, open_journal, caplog):
    app.set_journal_copy(None)
    killed.write_text('{"version": 1, "boo')
    with open_journal("left"):
        assert killed.with_suffix(".unreadable").read_text() == '{"version": 1, "boo'
    assert "restart pod/app" in caplog.text


def test_a_value_set_from_outside_becomes_the_one_to_restore(app, open_journal):
    with open_journal() as journal:
        assert not journal.override(app, ZSWAP_MAX, "0")
        app.write(ZSWAP_MAX, "8192")
        assert journal.override(app, ZSWAP_MAX, "0")
        journal.override(app, SWAP_MAX, "4096")
        app.write(SWAP_MAX, "12288")
    assert (app.knob(ZSWAP_MAX), app.knob(SWAP_MAX)) == ("8192", "12288")


def test_nothing_changes_when_the_journal_cannot_be_written(app, open_journal, tmp_path):
    with open_journal() as journal:
        (tmp_path / "state/journal").rmdir()
        with pytest.raises(JournalError, match="cannot write the journal"):
            journal.override(app, SWAP_MAX, "4096")
        assert app.knob(SWAP_MAX) == "0"


def test_a_straggling_worker_changes_nothing_after_the_final_restore(app, open_journal):
    with open_journal() as journal:
        pass
    with pytest.raises(JournalError, match="stopping"):
        journal.override(app, SWAP_MAX, "4096")


def test_two_agents_cannot_share_a_state_directory(open_journal):
    with open_journal(), pytest.raises(JournalError, match="another memoffload"):
        open_journal()


def test_a_kill_between_two_of_our_own_values_loses_nothing(app, open_journal):
    with open_journal() as journal:
        journal.override(app, SWAP_MAX, "4096")
        journal.override(app, SWAP_MAX, "8192")
        app.write(SWAP_MAX, "4096")  # As if the second write had not happened.
    assert app.knob(SWAP_MAX) == "0"


def test_an_unreadable_entry_from_before_the_boot_blames_no_cgroup(app, killed, open_journal, caplog):
    app.set_journal_copy(None)
    killed.write_text("")
    os.utime(killed, (0, 0))
    with open_journal("left"):
        assert "nothing is lost" in caplog.text
