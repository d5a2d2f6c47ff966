"""The cluster as the commands for people read it, with errors that say what to do."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import UTC, datetime
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple, Self
from urllib.parse import quote

import pydantic

from memoffload import errors, kube
from memoffload.api import kinds, node, problems, schema, settings
from memoffload_cli import output
from memoffload_operator import objects
from memoffload_operator.reports import Report
from memoffload_operator.status import policy_status

Body = dict[str, Any]
_MOST_ASKED = 50
_AGENT_SECONDS = 10
_AGENT_POD = re.compile(r"([a-z0-9-]+)/([a-z0-9][a-z0-9.-]*:[0-9]+)")
_LONGEST_LIST = 12


class Managed(NamedTuple):
    """A container, or a system service, which has no namespace and no pod."""

    node: str
    namespace: str
    pod: str
    container: str
    policy: str
    settings: settings.Settings
    report: node.CgroupStatus
    reported_at: datetime | None


class Node(NamedTuple):
    body: Mapping[str, Any]
    name: str
    spec: node.NodeSpec
    status: node.NodeStatus

    @classmethod
    def parse(cls, body: Mapping[str, Any]) -> Self:
        name = body["metadata"]["name"]
        try:
            spec = node.NodeSpec.model_validate(body["spec"])
            return cls(body, name, spec, node.NodeStatus.model_validate(body.get("status", {})))
        except pydantic.ValidationError as error:
            raise kube.ApiError(
                f"cannot read the object of node {name}; use the cluster's release of memoffload"
            ) from error

    @property
    def silent(self) -> bool:
        return node.is_silent(self.status.reported_at, datetime.now(UTC))

    def managed(self) -> Iterator[Managed]:
        host, now = objects.OffloadNode.parse(self.body), datetime.now(UTC)
        reported = {each.container_id: each for each in self.status.containers}
        for each in self.spec.assignments:
            report = _current(reported.get(each.container_id), each.revision, host, now)
            names = each.namespace, each.pod, each.container, each.policy
            yield Managed(self.name, *names, each.settings, report, host.reported_at)
        claims = {each.path: each for each in self.spec.host_cgroups}
        for service in self.status.host_cgroups:
            if claim := claims.get(service.assignment):
                report = _current(service, claim.revision, host, now)
                own = claim.overrides.get(Path(service.cgroup).stem, claim.settings)
                yield Managed(self.name, "", "", service.cgroup, claim.policy, own, report, host.reported_at)


class Cluster:
    def __init__(self, kubeconfig: Path | None, context: str | None) -> None:
        self.client = kube.Client(kubeconfig, context, prefer_kubeconfig=True)
        self._unreachable: set[str] = set()

    def namespace(self, given: str | None, every: bool = False) -> str:
        """Empty stands for all of them."""
        return "" if every else given or self.client.namespace

    def items(self, group_version: str, plural: str, namespace: str = "", fields: str = "") -> list[Body]:
        with self.explaining(plural):
            return list(self.client.items(kinds.path(group_version, plural, namespace), fields))

    def names(self, plural: str, namespace: str = "") -> list[str]:
        with self.explaining(plural):
            found = self.client.items(kinds.path("v1", plural, namespace), accept=kube.METADATA_ONLY)
            return [each["metadata"]["name"] for each in found]

    def get(self, plural: str, name: str, namespace: str = "") -> Body:
        with self.explaining(plural):
            try:
                return self.client.call("GET", kinds.path("v1", plural, namespace, quote(name, safe="")))
            except kube.ApiError as error:
                if error.code != HTTPStatus.NOT_FOUND:
                    raise
        raise missing(plural.removesuffix("s"), name, self.names(plural, namespace), namespace)

    def policies(self, namespace: str) -> list[Body]:
        """With the cluster's, for those who may see them."""
        found = self.items(schema.API_VERSION, kinds.POLICY.plural, namespace)
        with unless_forbidden("Cluster policies are left out"):
            found += self.items(schema.API_VERSION, kinds.CLUSTER_POLICY.plural)
        return found

    def nodes(self, name: str = "") -> list[Node]:
        only = f"metadata.name={name}" if name else ""
        return [Node.parse(body) for body in self.items(schema.API_VERSION, kinds.NODE.plural, fields=only)]

    def live(self, nodes: Sequence[Node]) -> list[Node]:
        """A stored status can be five minutes old, so the agents of a few nodes are asked through the API server."""
        if len(nodes) > _MOST_ASKED:
            return list(nodes)
        with ThreadPoolExecutor(8) as pool:
            return list(pool.map(self._ask_agent, nodes))

    def managed(self, namespace: str, *, live: bool, node_name: str = "") -> list[Managed]:
        nodes = [each for each in self.nodes(node_name) if not namespace or _serves(each, namespace)]
        found = (each for host in (self.live(nodes) if live else nodes) for each in host.managed())
        return [each for each in found if namespace in ("", each.namespace)]

    @contextmanager
    def explaining(self, plural: str) -> Iterator[None]:
        try:
            yield
        except kube.ApiError as error:
            match error.code:
                case None:
                    cause = errors.root_cause(error)
                    problem = f"cannot reach {self.client.server}: {cause}; check --context and the network"
                case HTTPStatus.UNAUTHORIZED:
                    problem = f"{self.client.server} does not accept your credentials; log in again"
                case HTTPStatus.FORBIDDEN:
                    problem = f"you may not read {plural} here; ask for the ClusterRoles view and memoffload-reader"
                case HTTPStatus.NOT_FOUND:
                    problem = f"{self.client.server} has no {plural}; install memoffload's chart, or check --context"
                case _:
                    raise
            raise kube.ApiError(problem, error.code) from error

    def _ask_agent(self, host: Node) -> Node:
        address = _AGENT_POD.fullmatch(host.status.agent_pod or "")
        if address is None or address[0] in self._unreachable:
            return host
        try:
            path = f"{kinds.path('v1', 'pods', *address.groups())}/proxy/status"
            return Node.parse({**host.body, "status": self.client.call("GET", path, timeout=_AGENT_SECONDS)})
        except kube.ApiError:
            self._unreachable.add(address[0])  # Its figures then show their age.
            return host


def missing(what: str, name: str, known: Iterable[str], namespace: str = "") -> kube.ApiError:
    known = list(known)
    hint = problems.choices(name, known)
    if not known or (hint.startswith("use") and len(known) > _LONGEST_LIST):
        hint = "check the name and -n" if namespace else "check the name"
    return kube.ApiError(f"there is no {what} {name}{f' in the namespace {namespace}' if namespace else ''}; {hint}")


@contextmanager
def unless_forbidden(consequence: str) -> Iterator[None]:
    try:
        yield
    except kube.ApiError as error:
        if error.code != HTTPStatus.FORBIDDEN:
            raise
        output.remark(f"{consequence}: {error}.")


def _serves(host: Node, namespace: str) -> bool:
    return any(each.namespace == namespace for each in host.spec.assignments)


def _current(
    reported: node.CgroupStatus | None, revision: str, host: objects.OffloadNode, now: datetime
) -> node.CgroupStatus:
    """The agent's whole report, with the state and the problem that the operator would give it."""
    current = policy_status.current_report(Report.of(reported) if reported else None, revision, host, now)
    if reported is None or host.silent(now):
        return node.CgroupStatus(revision=current.revision, state=current.state, problem=current.problem)
    return reported.model_copy(update={"state": current.state})
