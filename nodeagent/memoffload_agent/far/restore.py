"""Restores a released container's pages to DRAM. Far pages cause no fault, so they would never return by themselves."""

from contextlib import suppress

from memoffload_agent.far.migrate import Migrator
from memoffload_agent.far.region_map import RegionMap
from memoffload_agent.kernel import files, numa, tree
from memoffload_agent.kernel.cgroup import Cgroup
from memoffload_agent.kernel.process import ExitedError
from memoffload_agent.state.demoted import DemotedCgroups

_REGIONS = 512
_NEGLIGIBLE = 1 << 20  # The kernel's count of a cgroup's far memory lags by less than this.


def promote_all(
    path: str, demoted: DemotedCgroups, cgroups: tree.Tree, region_map: RegionMap, migrator: Migrator
) -> bool:
    """Promotes as much as DRAM has room for, and takes the cgroup out of `demoted` once nothing is left.

    Returns False if it made no progress although it had time, so that trying again at once would be of no use.
    """
    with suppress(files.GoneError):
        cgroup = cgroups.open(path)
        before, after = _promote(cgroup, region_map, migrator) if cgroup.inode == demoted.inodes[path] else (0, 0)
        if after > _NEGLIGIBLE:
            return after < before or migrator.should_stop()
    demoted.remove(path)
    return True


def _promote(cgroup: Cgroup, region_map: RegionMap, migrator: Migrator) -> tuple[int, int]:
    """The most popular regions go first. Returns the cgroup's bytes in far memory before and after."""
    topology = migrator.topology
    dram, far = numa.anon_split(cgroup, topology.far)
    if not far:
        return 0, 0
    region_map.rebuild(cgroup.members(), dram + far, 0, _REGIONS)
    ranked = sorted((each for each in region_map.regions if each.far), key=lambda each: -each.rank.hit_rate)
    left = max(0, far - migrator.promote(region_map, ranked))
    # A few pages lie in no region, and only a migration of the whole process reaches them.
    for process in () if migrator.should_stop() else region_map.processes.values():
        with suppress(ExitedError):
            node = migrator.destination(min(topology.far), topology.dram & process.allowed_nodes(), left)
            if node is not None:
                process.move_all(topology.far, node)
    return far, numa.anon_split(cgroup, topology.far)[1]
