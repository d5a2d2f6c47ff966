"""The node's memory tiers: which NUMA nodes are DRAM, which are far memory, and how full each is."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

from memoffload.tiers import Tier
from memoffload_agent.kernel import files, parsers
from memoffload_agent.kernel.cgroup import Cgroup

DRAM, FAR = "DRAM", Tier.FAR_MEMORY
_ZONE = re.compile(r"^Node (\d+), zone", re.MULTILINE)
_ZONE_FIELD = re.compile(r"^ +(pages free|high|spanned|managed|start_pfn:|nr_zone_inactive_file) +(\d+)$", re.MULTILINE)
_RESERVE = 0.02  # The share of each zone that is left free, above its high watermark.


class Topology(NamedTuple):
    dram: frozenset[int] = frozenset()
    far: frozenset[int] = frozenset()
    demotes: bool = False  # The kernel's own demotion is on, so every reclaim moves pages to far memory first.


class NumaNode(NamedTuple):
    size: int = 0
    room: int = 0  # The bytes that it can take without waking kswapd, or at the cost of inactive cache only.
    spans: tuple[range, ...] = ()  # Physical addresses.


class MemoryTier(NamedTuple):
    name: str
    nodes: frozenset[int]
    size: int
    room: int


def tiers(proc: Path, layout: Topology) -> tuple[MemoryTier, ...]:
    if not layout.far:
        return ()
    found = nodes(proc)
    members = {DRAM: layout.dram, FAR: layout.far}
    held = {name: [found[each] for each in numbers if each in found] for name, numbers in members.items()}
    return tuple(
        MemoryTier(name, members[name], sum(each.size for each in own), sum(each.room for each in own))
        for name, own in held.items()
    )


def topology(sys: Path) -> Topology:
    """A NUMA node without CPUs is far only if its tier is slower: HBM and a GPU's memory have no CPUs either."""
    ranks = sorted(
        (int(tier.name.removeprefix("memory_tier")), _nodes(tier / "nodelist"))
        for tier in (sys / "devices/virtual/memory_tiering").glob("memory_tier*")
    )
    dram = _nodes(sys / "devices/system/node/has_cpu") if len(ranks) > 1 else frozenset()
    slowest_dram = max((number for number, nodes in ranks if nodes & dram), default=None)
    far = frozenset(node for number, nodes in ranks for node in nodes if slowest_dram and number > slowest_dram)
    if not far:
        return Topology()
    demotion = files.read_if_present(sys / "kernel/mm/numa/demotion_enabled") or ""
    return Topology(dram, far, demotion.strip() == "true")


def nodes(proc: Path) -> dict[int, NumaNode]:
    found: dict[int, NumaNode] = {}
    _, *parts = _ZONE.split(files.read(proc / "zoneinfo"))
    for number, body in zip(map(int, parts[::2]), parts[1::2], strict=True):
        zone = {name: int(pages) * files.PAGE for name, pages in _ZONE_FIELD.findall(body)}
        if size := zone.get("managed"):
            spare = zone["pages free"] + zone["nr_zone_inactive_file"] // 2 - zone["high"] - int(size * _RESERVE)
            span, node = range(zone["start_pfn:"], zone["start_pfn:"] + zone["spanned"]), found.get(number, NumaNode())
            found[number] = NumaNode(node.size + size, node.room + max(0, spare), (*node.spans, span))
    return found


def by_distance(sys: Path, origin: int, candidates: Iterable[int]) -> list[int]:
    """The candidates, with the one closest to `origin` first."""
    directory = sys / "devices/system/node"
    distances = map(int, files.read(directory / f"node{origin}/distance").split())
    return sorted(candidates, key=dict(zip(sorted(_nodes(directory / "online")), distances, strict=True)).__getitem__)


def anon_split(cgroup: Cgroup, far: Collection[int]) -> tuple[int, int]:
    """The cgroup's private anonymous memory in DRAM, and in far memory."""
    by_node = cgroup.read("memory.numa_stat", lambda text: parsers.by_node(text, "anon"))
    in_far = sum(size for node, size in by_node.items() if node in far)
    return sum(by_node.values()) - in_far, in_far


def _nodes(file: Path) -> frozenset[int]:
    return parsers.node_list(files.read_if_present(file) or "")
