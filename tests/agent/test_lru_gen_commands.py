"""What an aging writes to lru_gen."""

import pytest

from memoffload_agent.kernel import files, lru_gen
from memoffload_agent.kernel.parsers import GenerationRow


def lruvec(*anon_pages):
    return lru_gen.Lruvec(9, 0, [GenerationRow(number, 0, pages, 0) for number, pages in enumerate(anon_pages, 4)])


@pytest.mark.parametrize(
    ("anon_pages", "afresh", "commands"),
    [
        ((900, 0, 100, 0), False, ["7 1 1"]),
        ((900, 0, 100, 0), True, ["7 0 1", "8 1 1"]),
        ((1, 0, 999, 0), True, ["7 0 1", "8 0 1", "9 0 1", "10 1 1"]),
    ],
    ids=["as usual", "afresh", "afresh in a new cgroup"],
)
def test_afresh_makes_the_unmoved_pages_the_youngest_first(monkeypatch, tmp_path, anon_pages, afresh, commands):
    written = []
    monkeypatch.setattr(files, "write_once", lambda _, command: written.append(command))
    lru_gen.age(tmp_path, [lruvec(*anon_pages)], afresh=afresh)
    assert written == [f"+ 9 0 {each}" for each in commands]


def test_losing_a_race_to_the_kernels_own_aging_is_no_error_and_any_other_failure_is(monkeypatch, tmp_path):
    errors = [PermissionError(1, "refused"), FileExistsError()]

    def fail(*_):
        raise errors.pop()

    monkeypatch.setattr(files, "write_once", fail)
    lru_gen.age(tmp_path, [lruvec(1, 1, 1, 1)])
    with pytest.raises(files.KernelError, match="refused"):
        lru_gen.age(tmp_path, [lruvec(1, 1, 1, 1)])


@pytest.mark.parametrize(
    ("memcg", "anon_pages", "commands"),
    [
        (9, (20, 100, 860, 20), []),
        (9, (0, 0, 600, 400), ["7 1 1", "8 1 1", "9 1 1", "10 0 1", "11 1 1"]),
        (9, (400, 0, 600, 0), ["7 1 1", "8 1 1", "9 1 1", "10 0 1", "11 1 1"]),
        (10, (0, 0, 600, 400), []),
    ],
    ids=["steady", "idle since the second aging", "idle since the third", "its cgroup has gone"],
)
def test_the_idle_pages_are_merged_only_when_much_has_gone_idle(monkeypatch, tmp_path, memcg, anon_pages, commands):
    written, file = [], tmp_path / "lru_gen"
    rows = "".join(f" {number} 0 {pages} 0\n" for number, pages in enumerate(anon_pages, 4))
    file.write_text(f"memcg {memcg} /app\n node 0\n{rows}")
    monkeypatch.setattr(files, "write_once", lambda _, command: written.append(command))
    lru_gen.sort_if_needed(file, lruvec(1, 1, 1, 1))
    assert written == [f"+ 9 0 {each}" for each in commands]
