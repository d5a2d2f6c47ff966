"""Regions that a page scan has left with pages on both sides."""

import numpy as np
import pytest

from memoffload.tiering import multiqueue, placer
from memoffload.tiering.regions import Region, TierUsage
from tests.tiering.simulation import ROUND, TARGETS

PAGE, PAGES, COUNT, FAR_SAMPLES = 4096, 16, 512, 128
DRAM = 4  # Of each region's pages.
SAMPLES, HIT = round(ROUND / multiqueue.SAMPLE_INTERVAL), 0.2


def run(used, slo, rounds=30):
    """`used` has a row of pages for each region. Returns the reported and the true far share after each round."""
    random, shares = np.random.default_rng(0), []
    is_far = np.tile(np.arange(PAGES) >= DRAM, (COUNT, 1))
    under_test = placer.Placer(TARGETS._replace(far_access=slo, may_demote=False), 0)
    spans = (range(row * PAGES * PAGE, (row + 1) * PAGES * PAGE) for row in range(COUNT))
    under_test.regions = regions = [Region(1, span, DRAM * PAGE, (PAGES - DRAM) * PAGE) for span in spans]
    for turn in range(rounds):
        hits = random.binomial(SAMPLES, used.mean(axis=1) * HIT)
        far_page_hits = random.binomial(SAMPLES, random.choice(used[is_far], FAR_SAMPLES) * HIT)
        under_test.observe(hits.tolist(), far_page_hits.tolist(), ROUND)
        shares.append((under_test.far_access, used[is_far].sum() / used.sum()))
        if slo < 1 and under_test.ranked:
            far = int(is_far.sum()) * PAGE
            usage = TierUsage(is_far.size * PAGE - far, far, 0, 1 << 40, 1 << 40, 1 << 40)
            for region in under_test.plan(usage, turn * ROUND).promote:
                region.dram, region.far, is_far[regions.index(region)] = PAGES * PAGE, 0, False
            under_test.interrupt()
    return np.array(shares)


def pages(dram, far):
    """A page is in use by that chance, so some regions are much busier than others."""
    return np.random.default_rng(1).random((COUNT, PAGES)) < np.where(np.arange(PAGES) < DRAM, dram, far)


@pytest.mark.parametrize(("dram", "far"), [(0, 0.1), (0.1, 0.1), (0.9, 0.05), (0.9, 0)])
def test_the_reported_share_is_the_true_one_however_uneven_the_regions(dram, far):
    reported, true = run(pages(dram, far), slo=1)[10:].mean(axis=0)
    assert reported == pytest.approx(true, rel=0.15)


def test_the_slo_promotes_until_it_truly_holds():
    _, true = run(pages(0, 0.1), slo=0.15)[-1]
    assert 0.05 < true <= 0.15
