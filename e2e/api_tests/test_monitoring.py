import json
from pathlib import Path

import pytest

from e2e.api_tests.test_chart import render
from e2e.lab import prometheus
from e2e.support import accounts, dashboards, kube

ALL_ON = "--set=monitoring.podMonitor.enabled=true,monitoring.rules.enabled=true"


def test_the_rules_pass_promtools_tests():
    assert "SUCCESS" in prometheus.promtool("check", "rules", kube.CHART / "files/rules.yaml")
    assert "SUCCESS" in prometheus.promtool("test", "rules", Path(__file__).with_name("rule_tests.yaml"))


def test_the_sidecar_finds_the_dashboards_as_they_were_generated(system):
    found = system.get("configmaps", "--selector=grafana_dashboard=1")["items"]
    shipped = {name: json.loads(text) for each in found for name, text in each["data"].items()}
    assert shipped == {f"memoffload-{file.name}": json.loads(file.read_text()) for file in dashboards.FILES}


def test_the_prometheus_operators_objects_are_opt_in(system, tmp_path):
    assert "monitoring.coreos.com" not in json.dumps([render(system), render(system, "--set=monitoring=null")])
    more = "--set=monitoring.rules.labels.release=stack,monitoring.rules.runbookUrl=https://wiki/runbook"
    made = {each["kind"]: each for each in render(system, ALL_ON, more)}
    assert made["PodMonitor"]["spec"]["podMetricsEndpoints"][0]["relabelings"][0]["targetLabel"] == "node"
    assert made["PrometheusRule"]["metadata"]["labels"]["release"] == "stack"
    (tmp_path / "rules.json").write_text(rules := json.dumps(made["PrometheusRule"]["spec"]))
    assert "SUCCESS" in prometheus.promtool("check", "rules", tmp_path / "rules.json")
    assert "https://wiki/runbook#memoffloadnodeshort" in rules


def test_asking_for_them_without_their_crds_says_so(system):
    with pytest.raises(kube.CommandError, match="needs the Prometheus operator's PodMonitor CRD"):
        system.helm("upgrade", accounts.RELEASE, str(kube.CHART), ALL_ON)


def test_container_series_can_be_turned_off_unless_the_autotuner_needs_them(system):
    off = "--set=agent.containerMetrics=false"
    assert ["--no-container-metrics" in json.dumps(render(system, *each)) for each in ([], [off])] == [False, True]
    with pytest.raises(kube.CommandError, match="the autotuner reads each container's series"):
        render(system, off, "--set=autotuner.prometheus.url=http://prometheus")
