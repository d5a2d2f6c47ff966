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
            rows.append(row | {"pods": found.matched_pods} | _health(found, found.conditions))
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
            rows.append(row | _health(found, found.conditions))
    names = (("NAME", "name", str), ("CONTAINERS", "containers", str))
    return StatusTable((*names, *_TOTALS, *_READY, ("REPORTED", "reportedAt", output.age)), rows)


def of_pods(cluster: cluster_reader.ClusterReader, namespace: str) -> StatusTable:
    rows: list[output.Row] = []
    for each in sorted(cluster.managed(namespace, live=False), key=lambda each: each[1:4]):
        names = {"namespace": each.namespace, "name": each.pod, "container": each.container}
        figures = each.report.model_dump(mode="json", by_alias=True, include={"state", "saved_bytes", "saveable_bytes"})
        more = {"harmed": each.report.harmed, "problems": [each.report.problem] if each.report.problem else []}
        rows.append(names | {"node": each.node, "policy": each.policy} | figures | more)
    texts = ((key.upper(), key, str) for key in ("namespace", "name", "container", "node", "policy", "state"))
    return StatusTable((*texts, *_TOTALS[:2], ("HARMED", "harmed", lambda harmed: "yes" if harmed else "no")), rows)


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


def _health(totals: status.Totals, found: Iterable[conditions.Condition]) -> dict[str, object]:
    found = list(found)
    ready = conditions.find(found, conditions.READY)
    troubles = [each.message for each in found if not policy_status.is_healthy(each)]
    return {
        "savedBytes": totals.saved_bytes,
        "saveableBytes": totals.saveable_bytes,
        "harmedContainers": totals.harmed_containers,
        "ready": ready and ready.status,
        "reason": ready and ready.reason,
        "problems": list(dict.fromkeys(troubles)),
    }
