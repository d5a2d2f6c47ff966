"""What `status` shows: each policy, node or container as the API server has it, and what is wrong with it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from memoffload.api import conditions, node, status
from memoffload_cli import cluster_reader, output
from memoffload_operator import objects
from memoffload_operator.status import policy_status

_TOTALS: tuple[output.Column, ...] = (
    ("SAVED", "savedBytes", output.size),
    ("SAVEABLE", "saveableBytes", output.size),
    ("HARMED", "harmedContainers", str),
)
_READY: tuple[output.Column, ...] = (("READY", "ready", str), ("REASON", "reason", str))
_WAY_BACK: tuple[output.Column, ...] = (
    ("SHORTFALL", "shortfallBytes", output.size),
    ("RELEASED", "released", lambda cgroups: str(len(cgroups))),
)
_POD_FIGURES = {"state", "saved_bytes", "saveable_bytes", "swap_allowance_bytes", "recall"}
_POD_COLUMNS: tuple[output.Column, ...] = (
    *((key.upper(), key, str) for key in ("namespace", "name", "container", "node", "policy", "state")),
    *_TOTALS[:2],
    ("HARMED", "harmed", lambda harmed: "yes" if harmed else "no"),
    ("ALLOWANCE", "swapAllowanceBytes", output.size),
    ("RECALL", "recall", lambda recall: f"{recall['reason']}:{output.size(recall['remainingBytes'])}"),
)


class StatusTable(NamedTuple):
    columns: Sequence[output.Column]
    rows: list[output.Row]


def of_policies(cluster: cluster_reader.ClusterReader, namespace: str) -> StatusTable:
    rows: list[output.Row] = []
    for body in cluster.policies(namespace):
        subject, found = objects.Policy.parse(body), objects.policy_status(body)
        row = {"namespace": subject.namespace, "name": subject.name, "mode": body["spec"].get("mode")}
        if found is None or found.observed_generation != subject.generation:
            problem = "the operator has not seen this version; if that lasts, see that its pod is running"
            rows.append(row | {"ready": "Unknown", "reason": "Unseen", "problems": [problem]})
        else:
            rows.append(row | {"pods": found.matched_pods} | _health(found, found.conditions, subject.recall.problem))
    names = (("NAMESPACE", "namespace", str), ("NAME", "name", str), ("MODE", "mode", str), ("PODS", "pods", str))
    return StatusTable((*names, *_TOTALS, *_READY), rows)


def of_nodes(cluster: cluster_reader.ClusterReader) -> StatusTable:
    rows: list[output.Row] = []
    for offload_node in cluster.nodes():
        found = offload_node.status
        row = {"name": offload_node.name, "containers": len(offload_node.spec.assignments) + len(found.host_cgroups)}
        row["reportedAt"] = found.to_json().get("reportedAt")
        if offload_node.silent:
            rows.append(row | {"ready": "Unknown", "reason": node.AGENT_SILENT, "problems": [policy_status.NO_REPORT]})
        else:
            row |= {"shortfallBytes": found.shortfall_bytes, "canRecall": offload_node.why_no_recall() is None}
            row["released"] = [each.to_json() for each in found.released or ()]
            rows.append(row | _health(found, found.conditions, *offload_node.warnings()))
    names = (("NAME", "name", str), ("CONTAINERS", "containers", str))
    return StatusTable((*names, *_TOTALS, *_READY, ("REPORTED", "reportedAt", output.age), *_WAY_BACK), rows)


def of_pods(cluster: cluster_reader.ClusterReader, namespace: str) -> StatusTable:
    rows: list[output.Row] = []
    for each in sorted(cluster.managed(namespace, live=False), key=lambda each: each[1:4]):
        names = {"namespace": each.namespace, "name": each.pod, "container": each.container}
        figures = each.report.model_dump(mode="json", by_alias=True, include=_POD_FIGURES)
        problems = each.report.problem, each.report.recall.problem if each.report.recall else None
        more = {"harmed": each.report.harmed, "problems": list(dict.fromkeys(filter(None, problems)))}
        rows.append(names | {"node": each.node, "policy": each.policy} | figures | more)
    return StatusTable(_POD_COLUMNS, rows)


def named(listing: StatusTable, what: str, name: str | None, namespace: str) -> StatusTable:
    rows = [row for row in listing.rows if name in (None, row["name"])]
    if name and not rows:
        raise cluster_reader.not_found(what, name, (row["name"] for row in listing.rows), namespace)
    return listing._replace(rows=rows)


def show(listing: StatusTable, output_format: output.Format, if_empty: str) -> None:
    if output_format is not output.Format.TEXT:
        output.data(output_format, {"items": listing.rows})
    elif not listing.rows:
        output.remark(if_empty)
    else:
        print(output.table(listing.columns, listing.rows), flush=True)
        for row in listing.rows:
            place = "/".join(filter(None, map(row.get, ("namespace", "name", "container"))))
            for problem in row["problems"]:
                output.remark(f"{place}: {problem}")


def _health(totals: status.Totals, found: Iterable[conditions.Condition], *more: str | None) -> dict[str, object]:
    found = list(found)
    ready = conditions.find(found, conditions.READY)
    troubles = [each.message for each in found if not policy_status.is_healthy(each)] + [*filter(None, more)]
    return {
        "savedBytes": totals.saved_bytes,
        "saveableBytes": totals.saveable_bytes,
        "harmedContainers": totals.harmed_containers,
        "ready": ready and ready.status,
        "reason": ready and ready.reason,
        "problems": list(dict.fromkeys(troubles)),
    }
