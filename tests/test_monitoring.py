import json
import re
from collections import Counter

import promql_parser
import pytest
import yaml

from e2e.support import dashboards, kube
from memoffload import metrics

RULES = [
    rule for group in yaml.safe_load((kube.CHART / "files/rules.yaml").read_text())["groups"] for rule in group["rules"]
]
VALUES = dict.fromkeys(("cluster", "node", "namespace", "workload"), "x") | {"__rate_interval": "1m"}


def test_every_query_parses_and_names_only_what_is_exported():
    for query in [*(query for _, query in dashboards.queries(VALUES)), *(rule["expr"] for rule in RULES)]:
        promql_parser.parse(query)
        assert set(re.findall(r"(?<!:)\bmemoffload_\w+", query)) <= {each.name for each in metrics.ALL}


def test_the_fleet_needs_no_per_container_series():
    assert [place for place, query in dashboards.queries(VALUES) if "fleet" in place and "_container_" in query] == []


@pytest.mark.parametrize("file", dashboards.FILES, ids=lambda file: file.stem)
def test_panels_fill_their_rows_and_say_what_they_show(file):
    panels, widths = json.loads(file.read_text())["panels"], Counter()
    for panel in panels:
        widths[panel["gridPos"]["y"]] += panel["gridPos"]["w"]
        assert panel["type"] == "row" or (panel["description"] and panel["fieldConfig"]["defaults"]["unit"])
    assert (set(widths.values()), len({panel["id"] for panel in panels})) == ({24}, len(panels))


@pytest.mark.parametrize("rule", RULES, ids=lambda rule: rule.get("alert") or rule["record"])
def test_every_rule_has_a_test_and_every_alert_a_runbook_entry(rule):
    assert (rule.get("alert") or rule["record"]) in (kube.CHECKOUT / "e2e/api_tests/rule_tests.yaml").read_text()
    if name := rule.get("alert"):
        assert rule["annotations"]["runbook_url"] == f"docs/runbook.md#{name.lower()}"
        assert f"\n## {name}\n" in (kube.CHECKOUT / "docs/runbook.md").read_text()
