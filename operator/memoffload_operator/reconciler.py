"""Writes what the view has marked dirty. Nothing unchanged is written, and what fails is marked again."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime

from memoffload import kube
from memoffload.api import conditions, schema, status
from memoffload_operator import api as api_
from memoffload_operator import capacity, cooperation, lender, policy_status
from memoffload_operator import view as view_

log = logging.getLogger(__name__)
_NODE_PERIOD = 0.25
_STATUS_PERIOD = 1.0
_REVIEW_PERIOD = 60.0  # An agent that falls silent causes no event, so every status is looked at this often.
_LONGEST_RETRY = 30.0
_STALLED = 300.0
_WRITERS = 4
_MOST_UNPOSTED = 10


class Reconciler:
    def __init__(self, api: api_.Api, view: view_.View, terms: capacity.Terms | None = None) -> None:
        self._api, self._view = api, view
        self.lender = lender.Lender(api, view, terms)
        self._cooperation = cooperation.Cooperation(view)
        self.errors = 0
        self._announced: dict[str, status.PolicyStatus] = {}  # Unlike the stored status, a late echo cannot undo it.
        self._unposted: dict[str, list[tuple[str, conditions.Condition]]] = {}
        self.progress: float | None = None

    def stalled(self) -> str | None:
        progress = self.progress
        return "the reconciler has stopped" if progress and time.monotonic() - progress > _STALLED else None

    async def run(self) -> None:
        self.progress = time.monotonic()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._drain(self._view.dirty_offers, self.lender.sync, _NODE_PERIOD))
            tasks.create_task(self._drain(self._view.dirty_nodes, self._sync_node, _NODE_PERIOD))
            await self._list_autoscalers()  # First, or a restart would withdraw every policy's advice for a moment.
            tasks.create_task(self._drain(self._view.dirty_policies, self._sync_policy, _STATUS_PERIOD))
            while True:
                await asyncio.sleep(_REVIEW_PERIOD)
                self._view.dirty_policies.update(self._view.stored_status)
                self._view.dirty_offers.update(each.name for each in self._view.nodes.by_uid.values())
                await self._list_autoscalers()

    async def _list_autoscalers(self) -> None:
        try:
            self._view.note_autoscalers(await asyncio.to_thread(self._api.autoscalers))
        except kube.ApiError as error:
            log.warning("cannot list autoscalers, which advice on requests depends on: %s", error)

    async def _drain(self, dirty: set[str], sync: Callable[[str], Awaitable[None]], period: float) -> None:
        retries: dict[str, tuple[float, float]] = {}  # When, and after how long. One failure holds no other key up.

        async def writer(batch: list[str]) -> None:
            while batch:
                key = batch.pop()
                try:
                    await sync(key)
                    retries.pop(key, None)
                except kube.ApiError as error:
                    delay = min(2 * retries[key][1], _LONGEST_RETRY) if key in retries else 1.0
                    self.errors += 1
                    log.warning("trying again in %.0fs: %s", delay, error)
                    retries[key] = (time.monotonic() + delay, delay)
                    dirty.add(key)
                self.progress = time.monotonic()

        while True:
            self._view.resolve()
            self.progress = now = time.monotonic()
            batch = [key for key in dirty if key not in retries or retries[key][0] <= now]
            dirty.difference_update(batch)
            await asyncio.gather(*(writer(batch) for _ in range(min(_WRITERS, len(batch)))))
            await asyncio.sleep(period)

    async def _sync_node(self, name: str) -> None:
        if (host := self._view.nodes.newest(name)) is None:
            return
        self._view.resolve()
        spec = self._cooperation.complete(name, self._view.node_spec(name), datetime.now(UTC)).to_json()
        stored = self._view.offload_nodes.newest(name)
        if stored is None or stored.spec_digest != schema.digest(spec):
            written = await asyncio.to_thread(self._api.write_node_spec, host, spec)
            if self._view.offload_nodes.newest(name) is stored:  # The watch has not brought it, or a later one, yet.
                self._view.offload_nodes.put(written)
            log.info("node %s has %d assignment(s)", name, len(spec["assignments"]))

    async def _sync_policy(self, uid: str) -> None:
        if (subject := self._view.policy(uid)) is None:
            self._announced.pop(uid, None)
            self._unposted.pop(uid, None)
            self._view.stored_status.pop(uid, None)
            self._view.verdicts.pop(uid, None)
            self._cooperation.forget(uid)
            return
        self._view.resolve()
        self._cooperation.share_budget(subject, datetime.now(UTC))
        stored = self._view.stored_status.get(uid)
        previous = self._announced.get(uid, stored)
        new = policy_status.build(subject, self._view, previous, datetime.now(UTC).replace(microsecond=0))
        events = self._unposted.setdefault(uid, [])
        if new != stored:
            await asyncio.to_thread(self._api.write_status, subject, new, first=stored is None)
            self._announced[uid] = self._view.stored_status[uid] = new
            events[:] = [*events, *policy_status.transitions(previous, new)][-_MOST_UNPOSTED:]
        while events:
            await asyncio.to_thread(self._api.post_event, subject, *events[0])
            _, condition = events.pop(0)
            log.info("policy %s: %s: %s", subject.reference, condition.reason, condition.message)
