"""Charges each namespace for what its own policies have offloaded, also once a container is released."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from memoffload.api import scalars, settings
from memoffload.arbiter import quotas as quotas_
from memoffload_agent import report, storekeeper
from memoffload_agent.container import Container
from memoffload_agent.kernel import files, tree, usage
from memoffload_agent.kernel import host as host_

_REVIEW_PERIOD = 60.0


class _Released(NamedTuple):
    tenant: str
    path: str
    swap: int = 0
    pool: int = 0


class Tenancy:
    def __init__(self, cgroups: tree.Tree) -> None:
        self._tree = cgroups
        self._released: dict[report.Where, _Released] = {}
        self._next_review = -math.inf

    def note_released(self, container: Container) -> None:
        if (tenant := container.target.tenant) and container.path:
            self._released[container.target.where] = _Released(tenant, container.path)
            self._next_review = -math.inf

    def quotas(
        self, host: host_.Host, limits: settings.Limits, containers: Mapping[report.Where, Container], now: float
    ) -> dict[str | None, quotas_.Quota]:
        share = scalars.fraction(limits.max_namespace_share)
        swap = min(host.usable_swap, host.memory * scalars.fraction(limits.max_node_offload))
        whole = int(swap * share), int(storekeeper.pool_budget(host, limits) * share)
        left: dict[str | None, quotas_.Quota] = {}
        for each in containers.values():
            if tenant := each.target.tenant:
                ratio, reading = each.outlet.ram_share, each.report.reading
                pool = _in_pool(reading.usage, host) if reading else int(each.offloaded * ratio)
                under_way = int(each.errand.step.size * ratio) if each.errand.step else 0
                left.setdefault(tenant, quotas_.Quota(*whole)).take(each.offloaded, pool + under_way)
        if now >= self._next_review:
            self._next_review = now + _REVIEW_PERIOD
            self._review(host)
        for where, gone in self._released.items():
            if where not in containers:
                left.setdefault(gone.tenant, quotas_.Quota(*whole)).take(gone.swap, gone.pool)
        return left

    def _review(self, host: host_.Host) -> None:
        earlier, self._released = self._released, {}
        for where, each in earlier.items():
            try:
                used = usage.read(self._tree.open(each.path))
            except files.KernelError:
                continue
            if used.offloaded:
                self._released[where] = each._replace(swap=used.offloaded, pool=_in_pool(used, host))


def _in_pool(used: usage.Usage, host: host_.Host) -> int:
    return used.offloaded - used.saved(host.device_ram_share)
