"""The helper that stores versioned state, and what its users make of a damaged file."""

import pytest

from memoffload_agent.state import demoted, files, setup_record, write_budget


class Count(files.Versioned):
    page_count: int


@pytest.fixture
def file(tmp_path):
    files.save(tmp_path / "count.json", Count(boot_id="boot", page_count=3))
    return tmp_path / "count.json"


def test_a_file_has_its_version_and_is_valid_only_in_its_boot(file):
    assert file.read_text() == '{"version":1,"bootId":"boot","pageCount":3}'
    assert files.load(file, Count, "boot").page_count == 3
    with pytest.raises(files.OtherBootError):
        files.load(file, Count, "another")


@pytest.mark.parametrize("text", ['{"version":1,"boo', '{"version":2,"bootId":"boot","pageCount":3}'])
def test_a_damaged_or_newer_file_is_told_from_a_missing_one(file, text):
    file.write_text(text)
    with pytest.raises(files.UnreadableError):
        files.load(file, Count, "boot")
    file.unlink()
    with pytest.raises(files.MissingError):
        files.load(file, Count, "boot")


def test_a_failed_write_leaves_the_old_content(file):
    with pytest.raises(FileNotFoundError):
        files.save(file, Count(boot_id="boot", page_count=4), draft=file.parent / "missing/draft")
    assert files.load(file, Count, "boot").page_count == 3


def test_the_agent_warns_of_a_damaged_file_and_set_up_refuses_one(tmp_path, caplog):
    for name in ("write-budget.json", demoted.FILE, "setup.json"):
        (tmp_path / name).write_text("{")
    assert write_budget.WriteBudgetStore(tmp_path, "boot").load() is None
    assert demoted.DemotedCgroups(tmp_path, "boot").inodes == {}
    assert caplog.text.count("cannot read") == 2
    with pytest.raises(files.UnreadableError), setup_record.opened(tmp_path, "boot"):
        pass


def test_after_a_reboot_set_up_remembers_only_its_swap_file(tmp_path):
    with setup_record.opened(tmp_path, "boot") as record:
        record.update(originals={"setting": "N"}, swap_file="/swap")
    with setup_record.opened(tmp_path, "another") as record:
        assert (record.changes.originals, record.changes.swap_file) == ({}, "/swap")
