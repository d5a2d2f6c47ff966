"""Writes what the view has marked dirty. Nothing unchanged is written, and what fails is marked again."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from http import HTTPStatus
from typing import NamedTuple

from memoffload import kube
from memoffload.api import conditions, schema, status
from memoffload_operator import client as api_
from memoffload_operator.assignments import extras, object_size
from memoffload_operator.cache import cluster as view_
from memoffload_operator.capacity import controller, offer
from memoffload_operator.status import policy_status

log = logging.getLogger(__name__)
_REVIEW_PERIOD = 60.0  # An agent that falls silent causes no event, so every status is looked at this often.
_LONGEST_RETRY, _LONGEST_REST = 30, 15
_MOST_UNPOSTED = 10


class _Pace(NamedTuple):
    writers: int
    period: float  # The least pause between two batches.
    rest: float  # The same as a multiple of the time that the first took.


_AT_ONCE = _Pace(writers=8, period=0.1, rest=0)
_AT_LEISURE = _Pace(writers=1, period=1, rest=4)  # A large policy's status takes long, and assignments come first.


class Reconciler:
    def __init__(self, api: api_.Api, view: view_.View, terms: offer.Terms | None = None) -> None:
        self._api, self._view = api, view
        self.lender = controller.Lender(api, view, terms)
        self._cooperation = extras.Cooperation(view)
        self.errors = 0
        self._announced: dict[str, status.PolicyStatus] = {}  # Unlike the stored status, a late echo cannot undo it.
        self._unposted: dict[str, list[tuple[str, conditions.Condition]]] = {}
        self.progress = time.monotonic()

    async def run(self) -> None:
        view = self._view
        view.mark_everything()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._drain(view.dirty_offers, self.lender.sync, _AT_ONCE))
            tasks.create_task(self._drain(view.dirty_nodes, self._sync_node, _AT_ONCE, view.untidy_nodes))
            await self._list_autoscalers()  # First, or a restart would withdraw every policy's advice for a moment.
            tasks.create_task(self._drain(view.dirty_policies, self._sync_policy, _AT_LEISURE))
            while True:
                await asyncio.sleep(_REVIEW_PERIOD)
                view.dirty_policies.update(view.stored_status)
                view.dirty_offers.update(each.name for each in view.nodes.by_uid.values())
                await self._list_autoscalers()

    async def _list_autoscalers(self) -> None:
        try:
            self._view.note_autoscalers(await asyncio.to_thread(self._api.autoscalers))
        except kube.ApiError as error:
            log.warning("cannot list autoscalers, which advice on requests depends on: %s", error)

    async def _drain(
        self, dirty: set[str], sync: Callable[[str], Awaitable[None]], pace: _Pace, patient: set[str] | None = None
    ) -> None:
        """The patient keys take the writers that a batch leaves free, and at least one."""
        retries: dict[str, tuple[float, float]] = {}  # When, and after how long. One failure holds no other key up.

        async def writer(batch: list[str]) -> None:
            while batch:
                dirty.discard(key := batch.pop())
                wait = 0
                try:
                    await sync(key)
                    retries.pop(key, None)
                except Exception as error:
                    delay = min(2 * retries[key][1], _LONGEST_RETRY) if key in retries else 1.0
                    self.errors += 1
                    expected = isinstance(error, kube.ApiError)
                    log.warning("trying again in %.0fs: %s", delay, error, exc_info=None if expected else error)
                    retries[key] = (time.monotonic() + delay, delay)
                    dirty.add(key)
                    if isinstance(error, kube.ApiError) and error.is_outage:
                        wait = min(max(1, error.retry_after), _LONGEST_RETRY)
                self.progress = time.monotonic()
                await asyncio.sleep(wait)

        while True:
            self._view.resolve()
            self.progress = now = time.monotonic()
            if patient:
                patient -= dirty
                dirty.update([patient.pop() for _ in range(min(len(patient), max(1, pace.writers - len(dirty))))])
            batch = [key for key in dirty if key not in retries or retries[key][0] <= now]
            await asyncio.gather(*(writer(batch) for _ in range(min(pace.writers, len(batch)))))
            await asyncio.sleep(max(pace.period, min(pace.rest * (time.monotonic() - now), _LONGEST_REST)))

    async def _sync_node(self, name: str) -> None:
        if (host := self._view.nodes.newest(name)) is None:
            self._view.note_left_out(name, frozenset())
            return
        self._view.resolve()
        fitted, left_out = object_size.fit(
            self._cooperation.complete(name, self._view.node_spec(name), datetime.now(UTC))
        )
        self._view.note_left_out(name, left_out)
        spec, stored = fitted.to_json(), self._view.offload_nodes.newest(name)
        if stored is None or stored.spec_digest != schema.digest(spec):
            generation = stored.generation if stored else None
            try:
                written = await asyncio.to_thread(self._api.write_node_spec, host, spec, generation)
            except kube.ApiError as error:
                outdated = error.code == HTTPStatus.UNPROCESSABLE_ENTITY
                if outdated and (body := await asyncio.to_thread(self._api.node_object, name)):
                    self._view.offload_nodes.put(body, listed=True)
                raise
            self._view.note_written(written, stored)
            log.info("node %s has %d assignment(s)", name, len(fitted.assignments))

    async def _sync_policy(self, uid: str) -> None:
        if (subject := self._view.policy(uid)) is None:
            self._announced.pop(uid, None)
            self._unposted.pop(uid, None)
            self._view.forget_policy(uid)
            self._cooperation.forget(uid)
            return
        self._view.resolve()
        self._cooperation.share_budget(subject, datetime.now(UTC))
        stored = self._view.stored_status.get(uid)
        previous = self._announced.get(uid, stored)
        new = policy_status.build(subject, self._view, previous, datetime.now(UTC).replace(microsecond=0))
        events = self._unposted.setdefault(uid, [])
        if policy_status.is_news(new, stored):
            await asyncio.to_thread(self._api.write_status, subject, new, first=stored is None)
            self._announced[uid] = self._view.stored_status[uid] = new
            events[:] = [*events, *policy_status.transitions(previous, new)][-_MOST_UNPOSTED:]
        while events:
            await asyncio.to_thread(self._api.post_event, subject, *events[0])
            _, condition = events.pop(0)
            log.info("policy %s: %s: %s", subject.reference, condition.reason, condition.message)
