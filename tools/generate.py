"""Writes the files that derive from the models: `make generate`. A test fails when they have drifted."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import yaml

from memoffload import metrics
from memoffload.api import crd, kinds, policy, states, status
from memoffload_cli.commands.doctor import platforms
from tools import chart_values
from tools.dashboards import fleet, node, workload

ROOT = Path(__file__).parent.parent
_CHART = ROOT / "helm/memoffload"
_FIELD_HEADINGS = ("field", "type", "default", "meaning")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (headings, ["---"] * len(headings), *rows))


def _type(field: dict[str, Any]) -> str:
    if "enum" in field:
        return ", ".join(f"`{word}`" for word in field["enum"])
    if field.get("type") == "array" and "enum" in field.get("items", {}):
        return f"list of {_type(field['items'])}"
    if "maximum" in field:
        return f"{field['minimum']} to {field['maximum']}"
    hints = json.dumps(field.get("x-kubernetes-validations", ""))
    if scalar := re.search(r"must be a (percentage|duration|size)", hints):
        return scalar[1]
    types: list[str] = field["type"] if isinstance(field["type"], list) else [field["type"]]
    return " or ".join({"array": "list", "object": "map"}.get(each, each) for each in types)


def _fields(parent: dict[str, Any], defaults: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, ...]]:
    for name, field in parent.get("properties", {}).items():
        default = defaults.get(name, field.get("default"))
        if "description" in field:
            shown = "" if default is None or "properties" in field else f"`{json.dumps(default)}`"
            required = name in parent.get("required", ())
            yield f"`{prefix}{name}`", _type(field), "required" if required else shown, field["description"]
        if not name.endswith("Selector") and name != "conditions":  # Described once, under selector and in prose.
            yield from _fields(field, default if isinstance(default, dict) else {}, f"{prefix}{name}.")
            yield from _fields(field.get("items", {}), {}, f"{prefix}{name}[].")


def with_tables(page: str, **tables: str) -> tuple[Path, str]:
    """A page's prose is written by hand. Each table replaces what stands between its two markers."""
    path = ROOT / "docs" / page
    text = path.read_text()
    for name, rows in tables.items():
        start, end = f"<!-- generated: {name} -->\n", "<!-- end -->\n"
        before, rest = text.split(start)
        text = before + start + rows + rest[rest.index(end) :]
    return path, text


def _metrics(service: str) -> str:
    def labels(metric: metrics.Metric) -> str:
        own = metric.labels[len(metrics.WORKLOAD) :] if metric.labels[:1] == metrics.WORKLOAD[:1] else metric.labels
        return ", ".join(f"`{name}`" for name in own)

    rows = ((f"`{each.name}`", labels(each), each.help) for each in metrics.ALL if metrics.service(each) == service)
    return table(("metric", "own labels", "meaning"), rows)


def _platforms() -> str:
    def row(platform: platforms.Platform) -> tuple[str, ...]:
        steps = filter(None, (platform.tolerate_swap, *platform.other_steps, f"Install with `{platform.values}.yaml`"))
        store = f"zswap from Linux 6.8{', and before that zram' * platform.has_zram}" if platform.has_zswap else "zram"
        idleness = "accessed bits"
        if first := platform.page_ages_from:
            idleness = "page ages" if first <= (6, 1) else f"page ages from Linux {first[0]}.{first[1]}"
        gets = f"{'Its own 1Gi of zram' if platform.has_own_zram else store}; {idleness}"
        return platform.name, f"{'. '.join(steps)}.", gets, ", ".join(f"`{name}`" for name in platform.profiles)

    return table(("platform", "steps", "what you get", "profiles that were run"), map(row, platforms.ALL))


def files() -> Iterator[tuple[Path, str]]:
    for kind in kinds.ALL:
        text = "# Generated from core/memoffload/api by `make generate`.\n"
        text += yaml.dump(crd.definition(kind), Dumper=_Dumper, sort_keys=False, width=120)
        for directory in (ROOT / "crds", _CHART / "files/crds"):
            yield directory / f"{kind.plural}.yaml", text
    yield _CHART / "values.schema.json", json.dumps(chart_values.schema(), indent=2) + "\n"

    spec = list(_fields(crd.structural_schema(policy.PolicySpec), {}))
    cluster_spec = [row for row in _fields(crd.structural_schema(policy.ClusterPolicySpec), {}) if row not in spec]
    status_rows = (row[:2] + row[3:] for row in _fields(crd.structural_schema(status.WholeStatus), {}))
    yield with_tables(
        "policy.md",
        spec=table(_FIELD_HEADINGS, spec),
        cluster=table(_FIELD_HEADINGS, cluster_spec),
        status=table(("field", "type", "meaning"), status_rows),
        states=table(
            ("state", "meaning", "what to do"),
            ((f"`{name}`", each.meaning, each.fix or "") for name, each in states.ALL.items()),
        ),
    )
    defaults = yaml.safe_load((_CHART / "values.yaml").read_text())
    yield with_tables("chart.md", values=table(_FIELD_HEADINGS, _fields(chart_values.schema(), defaults)))
    yield with_tables("metrics.md", **{name: _metrics(name) for name in ("agent", "operator", "autotuner")})
    yield with_tables("nodes.md", platforms=_platforms())
    for name, build in {"fleet": fleet.build, "node": node.build, "workload": workload.build}.items():
        yield _CHART / f"files/dashboards/{name}.json", build()


if __name__ == "__main__":
    for target, content in files():
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(content)
