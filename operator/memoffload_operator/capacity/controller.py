"""Keeps each node's offer of reclaimed memory, and works the safety valve."""

import asyncio
import logging
from collections import Counter
from datetime import UTC, datetime

from memoffload import kube
from memoffload.api import node, scalars
from memoffload_operator import client as api_
from memoffload_operator import objects
from memoffload_operator.cache import cluster as view_
from memoffload_operator.capacity import offer

log = logging.getLogger(__name__)


class Lender:
    def __init__(self, api: api_.Api, view: view_.View, terms: offer.Terms | None) -> None:
        self._api, self._view, self.terms = api, view, terms
        self._offers: dict[str, offer.Offer] = {}
        self._acted_on: dict[str, datetime | None] = {}
        self._warned = False
        self.evictions = Counter(evicted=0, refused=0)

    async def sync(self, name: str) -> None:
        if (host := self._view.nodes.newest(name)) is None:
            self._offers.pop(name, None)
            self._acted_on.pop(name, None)
            return
        if self.terms is None:
            if host.advertised and not self._warned:
                log.warning("nothing looks after %s on %s; run `memoffload withdraw`", node.RECLAIMED_MEMORY, name)
                self._warned = True
            return
        now, report = datetime.now(UTC), self._view.offload_nodes.newest(name)
        stock = offer.take_stock(self._view.pods.group(name), report, self.terms.share)
        reading = 0 if self._view.limits.paused else offer.safe(stock, report, now)
        smoothed = self._offers.setdefault(name, offer.Offer(host.advertised, now))
        try:  # The offer goes first, so that an evicted pod's successor lands elsewhere.
            if (size := smoothed.revise(reading, host.advertised, self.terms.window, now)) != host.advertised:
                await asyncio.to_thread(self._api.advertise, name, size)
                log.info("node %s offers %s of reclaimed memory", name, scalars.format_size(size or 0))
        finally:
            if report and self._acted_on.get(name) != report.reported_at:
                self._acted_on[name] = report.reported_at
                await self._relieve(stock, offer.overdrawn(stock, report, now))

    async def _relieve(self, stock: offer.Stock, due: int) -> None:
        for pod in stock.borrowers:
            if due > 0 and await self._evict(pod, stock):
                due -= pod.borrowed

    async def _evict(self, pod: objects.Pod, stock: offer.Stock) -> bool:
        """One that is refused is tried again at the node's next report, and the next in line goes meanwhile."""
        try:
            await asyncio.to_thread(self._api.evict, pod, min(pod.grace_seconds, offer.LONGEST_GRACE))
        except kube.ApiError as error:
            log.warning("cannot evict %s/%s from %s: %s", pod.namespace, pod.name, pod.node, error)
            self.evictions["refused"] += 1
            return False
        self.evictions["evicted"] += 1
        sizes = map(scalars.format_size, (stock.borrowed, stock.backed))
        why = "{} is short of memory; its pods borrow {}, and its savings back {}".format(pod.node, *sizes)
        log.warning("evicted %s/%s: %s", pod.namespace, pod.name, why)
        try:
            await asyncio.to_thread(self._api.post_eviction, pod, why)
        except kube.ApiError as error:
            log.warning("cannot post its Event: %s", error)
        return True
