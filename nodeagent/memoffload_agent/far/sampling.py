"""What DAMON is to watch of one container in a round: its regions, and a few far pages on their own."""

import itertools
import random
from collections.abc import Sequence
from contextlib import suppress

from memoffload.tiering.regions import Region
from memoffload_agent.far import region_map as census_
from memoffload_agent.kernel import damon, files, process

_NEIGHBOURS = 32


def targets(spans: Sequence[tuple[int, range]]) -> list[damon.Target]:
    """`spans` are in the order of PIDs and addresses."""
    return [
        damon.Target(pid, tuple(span for _, span in group))
        for pid, group in itertools.groupby(spans, lambda pair: pair[0])
    ]


def far_probes(census: census_.Census, regions: Sequence[Region], count: int) -> list[tuple[int, range]]:
    """A fair sample of the regions' far pages."""
    found = set()
    for region in random.choices(regions, [each.far for each in regions], k=count) if regions else ():
        if not region.near:
            found.add((region.pid, region.span))
            continue
        pages = census_.pages(region.span)
        pages = pages[random.randrange(max(1, len(pages) - _NEIGHBOURS + 1)) :][:_NEIGHBOURS]
        with suppress(process.ExitedError):
            nodes = census.processes[region.pid].nodes_of(pages)
            if far := [page for page, node in zip(pages, nodes, strict=True) if node in census.far_nodes]:
                found.add((region.pid, range(page := random.choice(far), page + files.PAGE)))
    return sorted(found, key=lambda pair: (pair[0], pair[1].start))
