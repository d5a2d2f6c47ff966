"""Divides a policy's DRAM budget among its containers, by the popularity that their agents report."""

from datetime import datetime

from memoffload.api import settings
from memoffload.tiering import dram_budget
from memoffload_operator import objects
from memoffload_operator.cache.cluster import Cache


class DramShares:
    def __init__(self, cache: Cache) -> None:
        self._cache = cache
        self._shares: dict[str, dict[str, int]] = {}  # By the policy's UID and the container's id.

    def forget(self, uid: str) -> None:
        self._shares.pop(uid, None)

    def divide(self, subject: objects.Policy, now: datetime) -> None:
        """Divides the policy's budget again, and marks each node dirty on which a share has changed.

        A container has no share until it has reported its popularity. Until then only its idle memory is demoted.
        """
        budget = settings.dram_budget(subject.spec)
        if budget is None and subject.uid not in self._shares:
            return
        popularity, stored, node_of = {}, {}, {}
        for pod, resolution in self._cache.matched(subject.uid):
            host = self._cache.offload_nodes.newest(pod.node)
            if host is None or resolution.policies[0].uid != subject.uid:
                continue
            for container_id in (each.container_id for each in resolution.assignments):
                node_of[container_id] = pod.node
                if (share := host.extras.get(container_id, objects.NO_EXTRAS).dram_budget) is not None:
                    stored[container_id] = share
                if (report := self._cache.report(pod, container_id, now)) and report.popularity:
                    popularity[container_id] = report.popularity
        if budget is None:
            self.forget(subject.uid)
            shares = {}
        else:
            previous = self._shares.get(subject.uid, stored)
            shares = self._shares[subject.uid] = dram_budget.divide(budget, popularity, previous)
        self._cache.dirty_nodes.update(name for id_, name in node_of.items() if shares.get(id_) != stored.get(id_))

    def share(self, winner: objects.Policy, container_id: str, stored: objects.StoredExtras | None) -> int | None:
        """A container keeps its stored share until this replica has divided the policy's budget for the first time."""
        if settings.dram_budget(winner.spec) is None:
            return None
        if winner.uid in self._shares:
            return self._shares[winner.uid].get(container_id)
        return stored.dram_budget if stored else None
