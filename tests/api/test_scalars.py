import pytest
from hypothesis import given
from hypothesis import strategies as st

from memoffload.api import scalars


@pytest.mark.parametrize(
    ("text", "count"), [("512Mi", 512 << 20), ("0.5Gi", 512 << 20), ("500M", 500_000_000), ("1k", 1000), (7, 7)]
)
def test_sizes(text, count):
    assert scalars.byte_count(text) == count


@pytest.mark.parametrize(("text", "seconds"), [("90s", 90), ("1h30m", 5400), ("1.5m", 90), ("0s", 0)])
def test_durations(text, seconds):
    assert scalars.seconds(text) == seconds


def test_percentages():
    assert scalars.fraction("0.1%") == pytest.approx(0.001)


@given(st.integers(0, 1 << 50))
def test_a_formatted_size_reads_back_within_five_percent(count):
    assert scalars.byte_count(scalars.format_size(count)) == pytest.approx(count, rel=0.05)
