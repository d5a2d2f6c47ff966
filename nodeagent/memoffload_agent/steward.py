"""The node as a whole: gives the arbiter what the kernel and the containers say, and carries out its verdicts."""

import logging
import math
from collections.abc import Collection
from pathlib import Path

from memoffload.api import scalars, settings
from memoffload.arbiter import relief, stores
from memoffload_agent import protector, report, sentinel, storekeeper
from memoffload_agent.container import Container
from memoffload_agent.kernel import host as host_
from memoffload_agent.kernel import meminfo, tree
from memoffload_agent.state import journal as journal_

log = logging.getLogger(__name__)
_ALERT_LASTS = 30.0
Demands = dict[Container, relief.Demand]


class Steward:
    def __init__(self, paths: host_.Paths, cgroups: tree.Tree, journal: journal_.Journal, state_dir: Path) -> None:
        self.sentinel = sentinel.Sentinel(paths, cgroups)
        self.alert = False  # The node is short, or was a moment ago.
        self._proc = paths.proc
        self._protector = protector.Protector(cgroups, journal)
        self._storekeeper = storekeeper.Storekeeper(paths, state_dir)
        self._alert_ends = -math.inf
        self._pool_budget = self._floor = 0

    def demands(self, containers: Collection[Container], now: float) -> Demands:
        """For the containers that can start a step now. One that is at work still counts, unless it is slow."""
        shortage = self.sentinel.shortage
        if shortage.severity:
            self._alert_ends = now + _ALERT_LASTS
        if self.alert != (now < self._alert_ends):
            self._change_alert(containers)
        if not shortage.severity:
            return {}
        offers = {each: each.offer for each in containers if each.offer and not each.errand.slow}
        return {each: demand for each, demand in relief.demands(shortage, offers).items() if not each.errand.working}

    def take_stock(
        self, host: host_.Host, limits: settings.Limits, containers: Collection[Container], now: float
    ) -> stores.Stores:
        activity = meminfo.activity(self._proc)
        # While paused nothing is taken, but the operator's safety valve must still hear of a shortage.
        self._floor = int(host.memory * scalars.fraction(limits.min_available))
        self.sentinel.guard(self._floor, (each.path for each in containers if each.path), activity.reclaiming)
        stock = self._storekeeper.take_stock(host, limits, activity.swapped_out, now)
        held = foreseen = 0
        for each in containers:
            each.outlet.book(stock)
            if each.protected and (reading := each.report.reading):
                held += reading.usage.zswap_pool
                # In a shortage, room is kept only for what could leave at once.
                coming = each.coming if not self.alert else each.offer.cold if each.offer else 0
                foreseen += int(coming * each.outlet.ram_share)
        self._pool_budget = storekeeper.pool_budget(host, limits)
        stock.kept_for_critical = stores.kept_for_critical(self._pool_budget, held, foreseen)
        return stock

    def protect(self, containers: Collection[Container]) -> None:
        self._protector.cover({path: need for each in containers for path, need in each.protected.items()})

    def supplies(self) -> report.Supplies:
        budget, protected = self._storekeeper.budget, self._protector.amounts
        return report.Supplies(
            available=self.sentinel.available,
            floor=self._floor,
            short=self.alert,
            pool_budget=self._pool_budget,
            write_budget=int(budget.level),
            written=int(budget.spent),
            congested=self._storekeeper.congested,
            protected=sum(size for path, size in protected.items() if path.rpartition("/")[0] not in protected),
        )

    def _change_alert(self, containers: Collection[Container]) -> None:
        self.alert = not self.alert
        if self.alert:
            available = scalars.format_size(max(0, self.sentinel.available or 0))
            log.warning("the node is short of memory, with %s available; best-effort containers give first", available)
            self._protector.review_soon()
        else:
            log.info("the node is no longer short of memory")
        for each in containers:
            if not each.target.rank.critical:
                each.due = -math.inf
