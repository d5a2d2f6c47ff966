"""Layouts of NUMA nodes that the lab's guest cannot show, and the record of the demoted cgroups."""

from pathlib import Path

import pytest

from memoffload_agent.kernel import damon, files, numa, parsers
from memoffload_agent.state import demoted


def write(root, texts):
    for path, text in texts.items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(f"{text}\n")
    return root


def machine(root, cpus, **tiers):
    texts = {f"devices/virtual/memory_tiering/memory_{name}/nodelist": nodes for name, nodes in tiers.items()}
    return write(root, texts | {"devices/system/node/has_cpu": cpus})


@pytest.mark.parametrize(
    ("tiers", "far"),
    [
        ({}, set()),
        ({"tier4": "0-3"}, set()),
        ({"tier2": "2", "tier4": "0-1"}, set()),
        ({"tier4": "0-1,4", "tier22": "2", "tier100": "3"}, {2, 3}),
    ],
)
def test_only_a_slower_tier_is_far(tmp_path, tiers, far):
    assert numa.topology(machine(tmp_path, "0-1", **tiers)).far == far


def test_the_closest_node_comes_first_although_node_numbers_have_gaps(tmp_path):
    write(tmp_path / "devices/system/node", {"online": "0-1,4-5", "node1/distance": "21 10 40 17"})
    assert numa.by_distance(tmp_path, 1, {4, 5}) == [5, 4]


def test_only_private_anonymous_mappings_are_cut_into_regions():
    maps = """\
1000-2000 rw-p 00000000 fe:00 17 /usr/bin/app
2000-4000 rw-p 00000000 00:00 0 [heap]
4000-5000 rw-p 00000000 00:00 0
5000-6000 ---p 00000000 00:00 0
6000-7000 rw-s 00000000 00:01 9 /dev/zero (deleted)
8000-9000 rwxp 00000000 00:00 0
"""
    assert parsers.anonymous_ranges(maps) == [range(0x2000, 0x5000), range(0x8000, 0x9000)]


def test_damon_says_why_it_cannot_be_used(tmp_path):
    root = tmp_path / "kernel/mm/damon"
    assert "has no DAMON" in damon.problem(root, tmp_path)
    write(root, {"admin/kdamonds/nr_kdamonds": "0"})
    assert "limits.allowedTiers" in damon.problem(Path("/dev/null"), tmp_path)
    assert damon.problem(root, tmp_path) is None
    write(tmp_path, {"module/damon_reclaim/parameters/enabled": "Y"})
    assert "damon_reclaim has DAMON to itself" in damon.problem(root, tmp_path)


def test_the_record_outlasts_the_agent_but_not_the_boot_and_version_1_opens(tmp_path, cgroups):
    app = cgroups.add("app")
    demoted.DemotedCgroups(tmp_path, "boot").add(app)
    assert demoted.DemotedCgroups(tmp_path, "boot").inodes == {"app": app.inode}
    assert demoted.DemotedCgroups(tmp_path, "another").inodes == {}
    write(tmp_path, {demoted.FILE: '{"version":1,"bootId":"boot","inodes":{"pod/app":7}}'})
    assert demoted.DemotedCgroups(tmp_path, "boot").inodes == {"pod/app": 7}


def test_a_cgroup_that_cannot_be_recorded_is_an_error(tmp_path, cgroups):
    with pytest.raises(files.KernelError, match="cannot write"):
        demoted.DemotedCgroups(tmp_path / "missing", "boot").add(cgroups.add("app"))
