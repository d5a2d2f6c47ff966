"""Brings a released container's pages back to DRAM. Unlike swapped ones, they would never return by themselves."""

from contextlib import suppress

from memoffload_agent.far import migrate as mover_
from memoffload_agent.far import region_map as census_
from memoffload_agent.kernel import cgroup as cgroup_
from memoffload_agent.kernel import files, numa, process, tree
from memoffload_agent.state.demoted import DemotedCgroups

_REGIONS = 512
_REMAINDER = 1 << 20  # The kernel's count lags by less.


def bring_home(
    path: str, demoted: DemotedCgroups, cgroups: tree.Tree, census: census_.Census, mover: mover_.Mover
) -> bool:
    """The most popular first, as far as DRAM has room. Returns False if it is stuck, and then stays entered."""
    with suppress(files.GoneError):
        cgroup = cgroups.open(path)
        before, after = _fetch(cgroup, census, mover) if cgroup.inode == demoted.inodes[path] else (0, 0)
        if after > _REMAINDER:
            return after < before or mover.hurried()
    demoted.remove(path)
    return True


def _fetch(cgroup: cgroup_.Cgroup, census: census_.Census, mover: mover_.Mover) -> tuple[int, int]:
    """Returns what it had in far memory before, and after."""
    topology = mover.topology
    near, far = numa.anon_split(cgroup, topology.far)
    if not far:
        return 0, 0
    census.take(cgroup.members(), near + far, 0, _REGIONS)
    ranked = sorted((each for each in census.regions if each.far), key=lambda each: -each.rank.hit_rate)
    left = max(0, far - mover.move(census, ranked, sink=False))
    for owner in () if mover.hurried() else census.processes.values():  # For the few pages that lie in no region.
        with suppress(process.ExitedError):
            if (node := mover.destination(min(topology.far), topology.near & owner.allowed_nodes(), left)) is not None:
                owner.move_all(topology.far, node)
    return far, numa.anon_split(cgroup, topology.far)[1]
