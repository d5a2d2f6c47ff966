"""Charges each namespace for what its own policies have offloaded, also after a container is released."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

from memoffload.api import scalars
from memoffload.api.settings import Limits
from memoffload.arbiter.quotas import Quota
from memoffload_agent.assignments import Where
from memoffload_agent.container.manager import Container
from memoffload_agent.kernel import files, usage
from memoffload_agent.kernel.compression import RamCost
from memoffload_agent.kernel.host import Host
from memoffload_agent.kernel.tree import Tree
from memoffload_agent.node.budgets import pool_budget

_REVIEW_PERIOD = 60.0  # How often the usage of released containers is read again.


class _Released(NamedTuple):
    tenant: str
    path: str
    swap: int = 0
    pool: int = 0


class NamespaceQuotas:
    def __init__(self, cgroups: Tree) -> None:
        self._tree = cgroups
        self._released: dict[Where, _Released] = {}
        self._next_review = -math.inf

    def note_released(self, container: Container) -> None:
        if (tenant := container.assignment.tenant) and container.path:
            self._released[container.assignment.where] = _Released(tenant, container.path)
            self._next_review = -math.inf

    def left(
        self,
        host: Host,
        limits: Limits,
        assigned: Collection[Container],
        now: float,
        ram_cost: Callable[[Host], RamCost],
    ) -> dict[str | None, Quota]:
        """What each namespace may still take."""
        share = scalars.fraction(limits.max_namespace_share)
        swap = min(host.usable_swap, host.memory * scalars.fraction(limits.max_node_offload))
        whole = int(swap * share), int(pool_budget(host, limits) * share)
        left: dict[str | None, Quota] = {}
        for each in assigned:
            if tenant := each.assignment.tenant:
                if tenant not in left:
                    left[tenant] = Quota(*whole)
                reading, offloaded, ram_share = each.report.reading, each.offloaded, each.ram_share
                pool = reading.pool if reading else int(offloaded * ram_share)
                left[tenant].take(offloaded, pool + int(each.job.step_size * ram_share))
        if now >= self._next_review:
            self._next_review = now + _REVIEW_PERIOD
            self._review(ram_cost(host))
        if self._released:
            charged = {each.assignment.where for each in assigned}
            for where, released in self._released.items():
                if where not in charged:
                    left.setdefault(released.tenant, Quota(*whole)).take(released.swap, released.pool)
        return left

    def _review(self, cost: RamCost) -> None:
        earlier, self._released = self._released, {}
        for where, each in earlier.items():
            try:
                used = usage.read(self._tree.open(each.path))
            except files.KernelError:
                continue
            if used.offloaded:
                self._released[where] = each._replace(swap=used.offloaded, pool=cost.pool(used))
