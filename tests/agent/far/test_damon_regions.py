"""Hits for each span, from a DAMON that has split or merged the spans as Linux 7.3 does."""

import pytest

from memoffload_agent.kernel import damon, files

SPANS = (range(16), range(16, 20), range(20, 24), range(40, 56))


def hits(directory, regions):
    for number, (end, count) in enumerate(regions):
        (directory / str(number)).mkdir()
        (directory / f"{number}/end").write_text(f"{end}\n")
        (directory / f"{number}/nr_accesses").write_text(f"{count}\n")
    return list(damon._accesses(SPANS, (f"{directory}/{number}" for number in range(len(regions)))))


def test_a_split_span_gets_the_mean_of_its_pieces_and_merged_spans_share_a_count(tmp_path):
    assert hits(tmp_path, [(12, 8), (16, 0), (24, 3), (56, 1)]) == [6, 3, 3, 1]


def test_a_span_that_no_region_covers_is_an_error(tmp_path):
    with pytest.raises(files.KernelError, match="other regions"):
        hits(tmp_path, [(16, 0), (24, 3)])


def test_spans_of_the_usual_size_are_neither_split_nor_merged():
    spans = (*(range(start, start + 16) for start in range(0, 640, 16)), range(700, 704))
    largest_region = sum(map(len, spans)) // damon._least_regions([damon.MonitoringTarget(1, spans)])
    assert 16 <= largest_region < 32
