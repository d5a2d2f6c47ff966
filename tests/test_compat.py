import importlib
import inspect
import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

from memoffload.compat.finder import MovedNameFinder
from memoffload.compat.moved import MOVED

RELEASED = Path(__file__).with_name("released_names.txt").read_text().split()


def imported(path):
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(module), name)


@pytest.mark.parametrize("path", RELEASED)
def test_a_released_name_is_importable(path):
    imported(path)


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_path_gives_the_same_object_as_the_new_one(old, new):
    assert imported(old) is imported(new)
    assert new not in MOVED


def test_the_table_holds_only_names_of_released_modules():
    assert {name.rpartition(".")[0] for name in MOVED} <= {name.rpartition(".")[0] for name in RELEASED}


def test_importing_the_package_imports_no_target_of_the_table():
    code = "import sys, memoffload; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout.split()
    assert not {new.rpartition(".")[0] for new in MOVED.values()} & set(loaded)


@pytest.fixture
def sample_package(tmp_path, monkeypatch):
    """A package in which `living` lost one name to `new`, and `gone` lost its only one."""
    (tmp_path / "sample").mkdir()
    for name, source in {"__init__": "", "living": "STAYED = 1\n", "new": "class Renamed: ...\n"}.items():
        (tmp_path / "sample" / f"{name}.py").write_text(source)
    moved = {"sample.living.Left": "sample.new.Renamed", "sample.gone.Old": "sample.new.Renamed"}
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "meta_path", [MovedNameFinder(moved), *sys.meta_path])
    yield
    for name in [name for name in sys.modules if name.partition(".")[0] == "sample"]:
        del sys.modules[name]


@pytest.mark.usefixtures("sample_package")
class TestFinder:
    def test_a_living_module_keeps_its_own_names_and_its_source(self):
        from sample import living, new

        assert (living.STAYED, living.Left) == (1, new.Renamed)
        assert inspect.getsource(living) == living.__loader__.get_source("sample.living") == "STAYED = 1\n"

    def test_a_deleted_module_is_importable_in_every_way(self):
        from sample import gone, new
        from sample.gone import Old

        assert gone.Old is Old is new.Renamed is pkgutil.resolve_name("sample.gone:Old")
        assert gone.__all__ == ["Old"]

    def test_the_new_module_is_imported_only_when_an_old_name_is_used(self):
        from sample import gone, living  # noqa: F401

        assert "sample.new" not in sys.modules

    @pytest.mark.parametrize("module", ["living", "gone"])
    def test_an_unknown_name_is_still_an_error(self, module):
        with pytest.raises(AttributeError, match=f"module 'sample.{module}' has no attribute 'Typo'"):
            imported(f"sample.{module}.Typo")

    def test_an_unknown_module_is_still_an_error(self):
        with pytest.raises(ModuleNotFoundError):
            importlib.import_module("sample.typo")
