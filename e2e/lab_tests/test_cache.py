"""Entries are built once, appear whole, and are pruned only when nobody is using them."""

from pathlib import Path

import pytest

from e2e.lab import cache
from e2e.lab.errors import LabError


@pytest.fixture(autouse=True)
def _empty_cache(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("MEMOFFLOAD_LAB_CACHE", str(tmp_path))


def succeed(directory: Path, log: Path) -> None:
    (directory / "whole").touch()


def fail(directory: Path, log: Path) -> None:
    (directory / "half").touch()
    raise KeyboardInterrupt


def test_an_interrupted_build_is_redone_and_a_finished_one_is_not() -> None:
    with pytest.raises(KeyboardInterrupt):
        cache.entry("thing", ["1"], "building", fail)
    built = cache.entry("thing", ["1"], "building", succeed)
    assert [path.name for path in built.iterdir()] == ["whole"]
    assert cache.entry("thing", ["1"], "building", fail) == built


def test_superseded_entries_go_unless_in_use() -> None:
    in_use = cache.entry("thing", ["1"], "building", succeed)
    (in_use.parent / "left-by-an-earlier-run").mkdir()
    newest = cache.entry("thing", ["2"], "building", succeed)
    assert set(in_use.parent.iterdir()) == {in_use, newest}
    with pytest.raises(LabError, match="running lab"):
        cache.clean()
