"""A made-up cgroup tree of plain files, for what needs no kernel."""

import threading

import pytest

from memoffload_agent.kernel import tree
from memoffload_agent.state import journal
from tests.agent.made_up_memory import Kernel
from tests.agent.made_up_node import PATIENCE, READINGS, Node

DEFAULTS = {
    "cgroup.controllers": "memory",
    "cgroup.procs": "",
    "memory.low": "0",
    "memory.reclaim": "",
    "memory.swap.current": "0",
    "memory.swap.max": "max",
    "memory.zswap.max": "max",
    "memory.zswap.writeback": "1",
}


class FakeTree(tree.Tree):
    def add(self, path, files=None):
        directory = self.mount / path
        directory.mkdir(parents=True, exist_ok=True)
        for each in (directory, *directory.parents):
            if each.is_relative_to(self.mount) and not (each / "cgroup.procs").exists():
                for name, text in DEFAULTS.items():
                    (each / name).write_text(f"{text}\n")
        for name, text in (files or {}).items():
            (directory / name).write_text(f"{text}\n")
        return self.open(path)


@pytest.fixture
def cgroups(tmp_path):
    return FakeTree(tmp_path / "cgroup")


@pytest.fixture
def open_journal(tmp_path, cgroups):
    return lambda directory="state", boot_id="boot": journal.Journal(tmp_path / directory, cgroups, boot_id)


@pytest.fixture
def app(cgroups):
    cgroups.add("", READINGS)
    return cgroups.add("app", READINGS | {"memory.swap.max": "0"})


@pytest.fixture
def made_up(tmp_path, cgroups, app):
    before = set(threading.enumerate())
    yield Node(tmp_path, cgroups)
    for job in set(threading.enumerate()) - before:  # Or it would run on into the next test.
        job.join(PATIENCE)


@pytest.fixture
def kernel(made_up, monkeypatch):
    return Kernel(made_up, monkeypatch)
