"""What DAMON samples of one container in a round: its regions, and a few far pages on their own."""

import itertools
import random
from collections.abc import Sequence
from contextlib import suppress

from memoffload.tiering.regions import Region
from memoffload_agent.far.region_map import RegionMap, pages
from memoffload_agent.kernel import files
from memoffload_agent.kernel.damon import MonitoringTarget
from memoffload_agent.kernel.process import ExitedError

_SEARCHED_PAGES = 32  # A far page of a mixed region is looked for among this many adjacent pages.


def monitoring_targets(spans: Sequence[tuple[int, range]]) -> list[MonitoringTarget]:
    """`spans` are pairs of a PID and addresses, in the order of both."""
    return [
        MonitoringTarget(pid, tuple(span for _, span in group))
        for pid, group in itertools.groupby(spans, lambda pair: pair[0])
    ]


def pick_far_pages(region_map: RegionMap, regions: Sequence[Region], count: int) -> list[tuple[int, range]]:
    """A random sample of the regions' far pages. A wholly far region is given whole, and DAMON picks its page."""
    found = set()
    for region in random.choices(regions, [each.far for each in regions], k=count) if regions else ():
        if not region.dram:
            found.add((region.pid, region.span))
            continue
        addresses = pages(region.span)
        addresses = addresses[random.randrange(max(1, len(addresses) - _SEARCHED_PAGES + 1)) :][:_SEARCHED_PAGES]
        with suppress(ExitedError):
            nodes = region_map.processes[region.pid].nodes_of(addresses)
            if far := [page for page, node in zip(addresses, nodes, strict=True) if node in region_map.far_nodes]:
                found.add((region.pid, range(page := random.choice(far), page + files.PAGE)))
    return sorted(found, key=lambda pair: (pair[0], pair[1].start))
