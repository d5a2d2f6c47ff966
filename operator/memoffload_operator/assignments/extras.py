"""What containers get from each other's reports: a share of their policy's DRAM budget, and a sibling's lore."""

import itertools
from collections.abc import Iterable, Iterator
from datetime import datetime

from memoffload.api import node, policy, settings
from memoffload.tiering import dram_budget
from memoffload_operator import objects
from memoffload_operator.cache import cluster as view_

_MOST_ASKED, _MOST_HEARD = 256, 9


class Cooperation:
    def __init__(self, view: view_.View) -> None:
        self._view = view
        self._shares: dict[str, dict[str, int]] = {}  # By the policy's UID and the container's id.

    def forget(self, uid: str) -> None:
        self._shares.pop(uid, None)

    def share_budget(self, subject: objects.Policy, now: datetime) -> None:
        """A container has no share until it has reported its popularity, and till then only its idle memory sinks."""
        budget, curves, stored, places = settings.dram_budget(subject.spec), {}, {}, {}
        for pod, found in self._view.matched(subject.uid) if budget is not None or subject.uid in self._shares else ():
            host = self._view.offload_nodes.newest(pod.node)
            for each in found.assignments if host and found.policies[0].uid == subject.uid else ():
                assert host
                places[each.container_id], report = pod.node, self._report(pod, each, now)
                if (share := host.given.get(each.container_id, objects.Given()).dram_budget) is not None:
                    stored[each.container_id] = share
                if report and report.popularity:
                    curves[each.container_id] = report.popularity
        if budget is None:
            self.forget(subject.uid)
            shares = {}
        else:
            shares = self._shares[subject.uid] = dram_budget.divide(
                budget, curves, self._shares.get(subject.uid, stored)
            )
        self._view.dirty_nodes.update(name for id_, name in places.items() if shares.get(id_) != stored.get(id_))

    def complete(self, name: str, spec: node.NodeSpec, now: datetime) -> node.NodeSpec:
        host = self._view.offload_nodes.newest(name)
        pods = {each.id: pod for pod in self._view.pods.group(name) for each in pod.containers}
        assignments = []
        for each in spec.assignments:
            stored = host.given.get(each.container_id) if host else None
            given = self._given(pods[each.container_id], each, stored, now)
            assignments.append(each if given == objects.Given() else each.model_copy(update=given._asdict()))
        return spec.model_copy(update={"assignments": assignments})

    def _given(
        self, pod: objects.Pod, assignment: node.Assignment, stored: objects.Given | None, now: datetime
    ) -> objects.Given:
        """Lore is given once, when the container is first assigned, so that it causes no later write."""
        if (winner := self._view.winner(pod)) is None or winner.spec is None:
            return objects.Given()
        share, lore = stored or objects.Given()
        if settings.dram_budget(winner.spec) is None:
            share = None
        elif winner.uid in self._shares:
            share = self._shares[winner.uid].get(assignment.container_id)
        if winner.spec.inherit is False or assignment.settings.mode is not policy.Mode.ENFORCE:
            lore = None
        elif stored is None:
            lore = _typical(itertools.islice(self._lore_of_siblings(pod, assignment, now), _MOST_HEARD))
        return objects.Given(share, lore)

    def _lore_of_siblings(self, pod: objects.Pod, assignment: node.Assignment, now: datetime) -> Iterator[node.Lore]:
        for sibling in itertools.islice(self._view.siblings(pod, assignment), _MOST_ASKED):
            report = self._report(*sibling, now)
            if report and report.lore and report.revision == assignment.revision:
                yield report.lore

    def _report(self, pod: objects.Pod, assignment: node.Assignment, now: datetime) -> node.CgroupStatus | None:
        host = self._view.offload_nodes.newest(pod.node)
        return host.containers.get(assignment.container_id) if host and not host.silent(now) else None


def _typical(lore: Iterable[node.Lore]) -> node.Lore | None:
    """That of the sibling that saves the median, with the longest cold age of any."""
    if not (known := sorted(lore, key=lambda each: each.offloaded + each.far)):
        return None
    return known[(len(known) - 1) // 2].model_copy(update={"cold_age": max(each.cold_age for each in known)})
