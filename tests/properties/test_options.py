import ipaddress
import json

import typer
from hypothesis import example, given, settings
from hypothesis import strategies as st

from memoffload.api import policy, policy_file, scalars
from memoffload.api.settings import Limits
from memoffload.serving import http
from memoffload_cli import policy_input
from memoffload_cli.commands import run
from memoffload_cli.options import kubectl, prometheus_access, quantities, times, tuning
from tests.properties.strategies import LABEL, damaged, decimals, outcome, soup

UNITS = {"w": 604800, "d": 86400, "h": 3600, "m": 60, "s": 1}
few = settings(max_examples=50)


@few
@given(st.dictionaries(st.sampled_from(list(UNITS)), st.integers(1, 999), min_size=1))
def test_a_duration_is_the_sum_of_its_parts(parts):
    text = "".join(f"{parts[unit]}{unit}" for unit in UNITS if unit in parts)
    assert times.seconds(text) == sum(count * UNITS[unit] for unit, count in parts.items())


@given(damaged("1h30m", *UNITS, "y", "ms", "e", "0", "1"))
def test_any_text_is_a_duration_of_a_second_or_more_or_wrong_usage(text):
    found = outcome(typer.BadParameter, times.seconds, text)
    assert isinstance(found, typer.BadParameter) or 1 <= found < float("inf")


@few
@given(decimals(120, 2).map("{}%".format) | damaged("10%", "%", "1", "Mi"))
def test_a_share_passes_exactly_if_the_limits_that_it_goes_into_take_it(text):
    limits = outcome(ValueError, Limits.model_validate, {"maxPool": text})
    assert (outcome(typer.BadParameter, quantities.share, text) == text) == isinstance(limits, Limits)


@few
@given(damaged("150%", "%", "1", "Gi") | damaged("4Gi", "%", "m"))
def test_a_size_or_share_that_passes_can_be_read(text):
    if outcome(typer.BadParameter, quantities.size_or_share, text) == text:
        assert 0 <= scalars.fraction(text) < 10 if text.endswith("%") else scalars.byte_count(text) >= 0


@few
@given(st.dictionaries(st.text("a/=-. 1", min_size=1), st.integers(-(2**31), 2**31), max_size=3))
def test_priorities_read_back(priorities):
    assert run.parse_priorities([f"{cgroup}={number}" for cgroup, number in priorities.items()]) == priorities


@few
@given(damaged("jobs/a=-10", "=", "1"))
def test_any_text_is_a_priority_or_wrong_usage(text):
    found = outcome(typer.BadParameter, run.parse_priorities, [text])
    assert isinstance(found, typer.BadParameter) or list(found) == [text.rpartition("=")[0]]


@few
@given(soup("a", "_", "1", "}", '"'), soup("prod", "=", '"'))
def test_a_cluster_label_is_taken_whole_if_prometheus_allows_its_name(name, value):
    name = name.replace("=", "")
    found = outcome(typer.BadParameter, lambda: prometheus_access._connection("", cluster_labels=[f"{name}={value}"]))
    if name.isascii() and name.isidentifier() and not name.startswith("__") and value:
        assert found.labels == {name: value}
    else:
        assert isinstance(found, typer.BadParameter)


@few
@given(st.integers(40, 110), st.integers(40, 110), damaged("2m..1h", "..", "5", "m"))
def test_bounds_are_read_or_wrong_usage(least, most, text):
    found = outcome(typer.BadParameter, lambda: tuning.bounds(percentile=f"{least}..{most}").percentile)
    assert (found == policy.Percentiles.model_construct(min=least, max=most)) == (50 <= least <= most <= 100)
    ages = outcome(typer.BadParameter, lambda: tuning.bounds(coldAge=text).cold_age)
    assert isinstance(ages, typer.BadParameter) or 120 <= scalars.seconds(ages.min) <= scalars.seconds(ages.max)


@few
@given(damaged(json.dumps({"paused": True, "maxPool": "20%"}), *'[]{}",:', "null"))
@example("[" * 100_000)
@example("9" * 5000)
def test_any_text_is_limits_or_explained(text):
    found = outcome(policy_file.PolicyFileError, policy_input.parse_limits, text)
    assert isinstance(found, Limits) or found.problems


@few
@given(st.lists(st.sampled_from([["-A"], ["-n", "top"], ["--context=a"]]), max_size=3), st.lists(LABEL, max_size=2))
def test_kubectls_flags_move_behind_the_command(flags, rest):
    words = [word for flag in flags for word in flag]
    assert kubectl.command_first([*words, "status", *rest]) == ["status", *words, *rest]


@few
@given(st.ip_addresses(), st.integers(0, 65535))
def test_an_address_reads_back(host, port):
    written = f"[{host}]" if isinstance(host, ipaddress.IPv6Address) else host
    assert http.host_and_port(f"{written}:{port}") == (str(host), port)
    assert http.host_and_port(f":{port}") == ("", port)


@given(damaged("localhost:9464", ":", "[", "]", "1"))
def test_any_text_is_an_address_that_a_socket_takes_or_explained(text):
    found = outcome(http.ListenError, http.host_and_port, text)
    assert isinstance(found, http.ListenError) or (found[0].isascii() and "\0" not in found[0] and found[1] < 65536)
