"""What is made of Prometheus's replies, which are canned here."""

import io
import json
from contextlib import closing

import numpy as np
import pytest
import requests

from memoffload import metrics
from memoffload_autotuner import prometheus

STEPS = prometheus.Steps(60, 60, 5)


@pytest.fixture
def source():
    with closing(prometheus.Prometheus(prometheus.Connection("http://prometheus.invalid"))) as made:
        yield made


@pytest.fixture
def reply(monkeypatch):
    def can(status, **body):
        def send(_, request, **__):
            response = requests.Response()
            response.status_code, response.request = status, request
            response.raw = io.BytesIO(json.dumps(body).encode())
            return response

        monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", send)

    return can


def test_in_history_nan_infinity_and_a_gap_are_all_unknown(source, reply):
    values = [[60, "NaN"], [120, "+Inf"], [180, "-Inf"], [300, "0"]]
    reply(200, data={"result": [{"metric": {}, "values": values}]})
    np.testing.assert_array_equal(source.over("up", STEPS)[()], [np.nan] * 4 + [0])


def test_an_empty_result_is_no_zero(source, reply):
    reply(200, data={"result": []})
    assert (source.at("up", 60), source.over("up", STEPS)) == ({}, {})


def test_a_refusal_carries_the_servers_own_words(source, reply):
    reply(400, errorType="bad_data", error="exceeded maximum resolution of 11,000 points")
    with pytest.raises(prometheus.PrometheusError, match="400 exceeded maximum resolution of 11,000 points"):
        source.over("up", STEPS)


def test_no_label_of_ours_is_one_that_a_scrape_would_rename():
    ours = {label for metric in metrics.ALL for label in metric.labels}
    assert ours & {"namespace", "pod", "container", "job", "instance", "service", "endpoint"} == set()


@pytest.mark.parametrize("sign", [{"isPartial": True}, {"warnings": ["a store did not answer"]}])
def test_a_partial_answer_is_refused(source, reply, sign):
    reply(200, data={"result": []}, **sign)
    with pytest.raises(prometheus.PrometheusError, match="partial"):
        source.at("up", 60)
    reply(200, data={"result": []}, isPartial=False)
    assert source.at("up", 60) == {}
