"""The queries of the chart's dashboards, filled in as Grafana would."""

import json
import re
from collections.abc import Iterator, Mapping

from e2e.support import kube

FILES = sorted((kube.CHART / "files/dashboards").glob("*.json"))


def queries(values: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    """Each with its place. A variable's `label_values` becomes a query for the series that have that label."""
    for file in FILES:
        board = json.loads(file.read_text())
        found = [(panel["title"], each["expr"]) for panel in board["panels"] for each in panel.get("targets", ())]
        for each in board["templating"]["list"]:
            if (asked := re.fullmatch(r"label_values\((.*), (\w+)\)", each["query"])) and not each.get("includeAll"):
                found.append((each["name"], f"{asked[1]} unless on ({asked[2]}) vector(1)"))
        for title, query in found:
            yield f"{file.stem}: {title}", re.sub(r"\$(\w+)", lambda name: values[name[1]], query)
