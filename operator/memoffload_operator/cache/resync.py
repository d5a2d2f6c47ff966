"""Checks the view against the API server's own lists.

kopf does not say when its first listing is complete, and invents no deletions after a broken watch. Without this a
restarted operator would withdraw the assignments of pods that it had not seen yet, and keep those of deleted ones.
"""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from memoffload import kube
from memoffload.api import kinds
from memoffload_operator import client as api_
from memoffload_operator.cache import cluster

log = logging.getLogger(__name__)
_RECHECK = 10.0
_DEAF = 300.0


@dataclass
class Watched:
    group_version: str
    plural: str
    store: cluster.Store[Any]
    field_selector: str = ""
    period: float = 600.0  # kopf gives no sign of a new listing that is empty, so some deletions wait this long.
    relisted: asyncio.Event = field(default_factory=asyncio.Event)
    unreadable: set[str] = field(default_factory=set)  # Delivered, but not in the store.
    behind_since: float | None = None

    @property
    def path(self) -> str:
        return kinds.path(self.group_version, self.plural)


class Census:
    def __init__(self, api: api_.Api, watched: Sequence[Watched]) -> None:
        self._api, self._watched = api, watched
        self.complete = asyncio.Event()

    def deaf(self) -> str | None:
        now = time.monotonic()
        behind = [each.plural for each in self._watched if now - (each.behind_since or now) > _DEAF]
        return f"the watch of {behind[0]} does not deliver what exists" if behind else None

    async def until_served(self) -> None:
        """kopf looks for each kind once, so the CRDs have to be there before it starts."""
        for each in self._watched:
            await self._list(each, "metadata.name=-")

    async def run(self) -> None:
        for each in self._watched:
            await self._catch_up(each)
            each.relisted.clear()
        self.complete.set()
        await asyncio.gather(*map(self._keep_checking, self._watched))

    async def _keep_checking(self, watched: Watched) -> None:
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(watched.relisted.wait(), watched.period)
            await asyncio.sleep(1)  # A listing arrives one object at a time.
            watched.relisted.clear()
            await self._catch_up(watched)

    async def _catch_up(self, watched: Watched) -> None:
        known = set(watched.store.by_uid)  # Before the list: whatever arrives during it may be newer than it.
        existing = await self._list(watched)
        for uid in known - existing:
            watched.store.remove(uid)
        unseen, checked = existing - known, time.monotonic()
        while still := {uid for uid in unseen if uid not in watched.store.by_uid} - watched.unreadable:
            if len(still) < len(unseen) or watched.behind_since is None:
                watched.behind_since = checked = time.monotonic()
            unseen = still
            await asyncio.sleep(0.2)
            if time.monotonic() - checked > _RECHECK:
                unseen &= await self._list(watched)
                checked = time.monotonic()
        watched.behind_since = None

    async def _list(self, watched: Watched, field_selector: str = "") -> set[str]:
        while True:
            try:
                return await asyncio.to_thread(self._api.uids, watched.path, field_selector or watched.field_selector)
            except kube.ApiError as error:
                watched.behind_since = None  # A restart would not help.
                hint = "" if error.is_outage else "; are the chart's CRDs and roles installed?"
                log.warning("cannot list %s%s %s", watched.plural, hint or ":", error)
                await asyncio.sleep(_RECHECK / 2)
