"""The memory limits that bind a container: its own, its pod's, and those further up."""

from collections.abc import Sequence
from typing import NamedTuple

from memoffload_agent.kernel import parsers, tree, usage
from memoffload_agent.kernel.cgroup import Cgroup

_MAX, _HIGH = "memory.max", "memory.high"


class MemoryLimit(NamedTuple):
    cgroup: Cgroup
    size: int
    of_all_pods: bool = False  # It is the node's allocatable memory, which offloading is meant to overcommit.
    knob: str = _MAX

    def charged(self) -> int:
        """All that is under the limit, in RAM and in swap. It is cheap to read, and counts file cache too."""
        return usage.current(self.cgroup) + self.cgroup.swap_used()


def enclosing(members: Sequence[Cgroup]) -> Sequence[Cgroup]:
    """The container's cgroups that hold all of its processes: its own, and an only child such as crun makes."""
    return members if len(members) == 2 else members[:1]


class LimitReader:
    """It lives for one pass of the loop, so that containers share the reads of their ancestors."""

    def __init__(self, cgroups: tree.Tree, *, with_high: bool = False) -> None:
        """memory.high kills nothing, but a container that cannot get back under it is throttled without end."""
        self._tree, self._knobs = cgroups, (_MAX, _HIGH) if with_high else (_MAX,)
        self._ancestors: dict[str, list[MemoryLimit]] = {"": []}

    def binding(self, members: Sequence[Cgroup]) -> list[MemoryLimit]:
        own = [limit for each in enclosing(members) for limit in self._of(each, of_all_pods=False)]
        return own + self._from(members[0].path.rpartition("/")[0])

    def _from(self, path: str) -> list[MemoryLimit]:
        if path not in self._ancestors:
            cgroup, pods_root = self._tree.open(path), tree.pods_root(f"{path}/")
            of_all_pods = path == pods_root or f"{self._tree.top}/".startswith(f"{path}/")
            above = self._from(path.rpartition("/")[0])
            if path == pods_root:
                above = [each._replace(of_all_pods=True) for each in above]
            self._ancestors[path] = self._of(cgroup, of_all_pods=of_all_pods) + above
        return self._ancestors[path]

    def _of(self, cgroup: Cgroup, *, of_all_pods: bool) -> list[MemoryLimit]:
        sizes = {knob: _size(cgroup, knob) for knob in self._knobs}
        return [MemoryLimit(cgroup, size, of_all_pods, knob) for knob, size in sizes.items() if size is not None]


def memory_max(cgroup: Cgroup) -> int | None:
    return _size(cgroup, _MAX)


def _size(cgroup: Cgroup, knob: str) -> int | None:
    return cgroup.read(knob, parsers.limit) if cgroup.has(knob) else None


def tightest(limits: Sequence[MemoryLimit], members: Sequence[Cgroup], used: usage.Usage) -> int | None:
    """The most anonymous memory, offloaded part included, that the container could hold without swap.

    A limit that it shares is less the anonymous memory of the others. That takes a read of memory.stat, so it is
    subtracted only once the limit may have been passed.
    """
    sizes = []
    for limit in limits:
        if limit.cgroup in members:
            sizes.append(limit.size)
        elif not limit.of_all_pods:
            total = usage.read(limit.cgroup) if limit.charged() > limit.size else used
            sizes.append(limit.size - max(0, total.anon + total.offloaded - used.anon - used.offloaded))
    return min(sizes, default=None)
