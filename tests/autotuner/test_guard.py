import re
from types import SimpleNamespace

import pytest

from memoffload.api import autotune, kinds, policy
from memoffload_autotuner import guard, policies


class Source:
    """Answers by namespace, and moves the guard's clock on by what each answer costs."""

    def __init__(self, values, seconds):
        self.values, self.seconds, self.now, self.asked = values, seconds, 1000.0, []

    def at(self, query, moment):
        namespace = re.search(r'namespace="(.*?)"', query)[1]
        self.asked.append(namespace)
        self.now += self.seconds.get(namespace, 0.01)
        return {(): self.values[namespace]}


def guarded(namespace, expression="latency"):
    spec = policy.PolicySpec.model_validate({"selector": {}, "slo": {"query": {"expression": expression, "max": 1}}})
    return policies.StoredPolicy(kinds.POLICY, namespace, "web", namespace, spec, autotune.AutotunerStatus())


@pytest.fixture
def watch(monkeypatch):
    def make(values, seconds=None):
        source = Source(values, seconds or {})
        monkeypatch.setattr(guard, "time", SimpleNamespace(monotonic=lambda: source.now))
        return guard.Guard(source, {}, "namespace", 300), source

    return make


def test_one_tenants_trouble_leaves_the_others_checked(watch):
    checker, _ = watch({"calm": 0.5, "hurt": 2})
    subjects = [guarded("wild", "up offset NaN"), guarded("unforeseen"), guarded("calm"), guarded("hurt")]
    reasons = [verdict.reason for _, verdict in checker.round(subjects)]
    assert reasons == ["InvalidQuery", "NoValue", "WithinMax", "Breached"]


@pytest.mark.parametrize(
    ("value", "reason"), [(None, "NoValue"), (float("-inf"), "NoValue"), (float("inf"), "Breached")]
)
def test_no_number_and_infinity_never_let_offloading_start(watch, value, reason):
    checker, _ = watch({"quiet": value})
    assert [(each.reason, each.halted) for _, each in checker.round([guarded("quiet")])] == [(reason, True)]


def test_slow_namespaces_go_last_and_take_turns(watch):
    slow = [f"slow-{number}" for number in range(8)]
    checker, source = watch(dict.fromkeys([*slow, "web"], 0), dict.fromkeys(slow, guard.TIMEOUT))
    rounds = []
    for _ in range(3):
        source.asked = []
        list(checker.round(map(guarded, [*slow, "web"])))
        rounds.append(source.asked)
    assert rounds[1:] == [["web", *slow[:4]], ["web", *slow[4:]]]
