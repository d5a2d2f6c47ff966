"""Checks the view against the API server's own lists.

kopf does not say when its first listing is complete, and invents no deletions after a broken watch. Without this a
restarted operator would withdraw the assignments of pods that it had not seen yet, and keep those of deleted ones.
"""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from memoffload import kube
from memoffload_operator import api as api_
from memoffload_operator import view

log = logging.getLogger(__name__)
_PERIOD = 600.0
_RECHECK = 10.0
_DEAF = 300.0


class Watched(NamedTuple):
    group_version: str
    plural: str
    store: view.Store[Any]
    field_selector: str = ""

    @property
    def path(self) -> str:
        return kube.path(self.group_version, self.plural)


class Census:
    def __init__(self, api: api_.Api, watched: Sequence[Watched]) -> None:
        self._api, self._watched = api, watched
        self._relisted = asyncio.Event()
        self._behind_since: float | None = None
        self.complete = asyncio.Event()

    def deaf(self) -> str | None:
        since = self._behind_since
        return "the watches do not deliver what exists" if since and time.monotonic() - since > _DEAF else None

    def note_listing(self) -> None:
        if self.complete.is_set():
            self._relisted.set()

    async def until_served(self) -> None:
        """kopf looks for each kind once, so the CRDs have to be there before it starts."""
        for each in self._watched:
            await self._list(each._replace(field_selector="metadata.name=-"))

    async def run(self) -> None:
        while True:
            self._relisted.clear()
            for each in self._watched:
                await self._catch_up(each)
            self.complete.set()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._relisted.wait(), _PERIOD)
            await asyncio.sleep(1)  # A listing arrives one object at a time.

    async def _catch_up(self, watched: Watched) -> None:
        known = set(watched.store.by_uid)  # Before the list: whatever arrives during it may be newer than it.
        existing = await self._list(watched)
        for uid in known - existing:
            watched.store.remove(uid)
        unseen = existing - known
        started = checked = time.monotonic()
        while unseen := unseen - watched.store.by_uid.keys():
            self._behind_since = started
            await asyncio.sleep(0.1)
            if time.monotonic() - checked > _RECHECK:
                unseen &= await self._list(watched)
                checked = time.monotonic()
        self._behind_since = None

    async def _list(self, watched: Watched) -> set[str]:
        while True:
            try:
                return await asyncio.to_thread(self._api.uids, watched.path, watched.field_selector)
            except kube.ApiError as error:
                log.warning("cannot list %s; are the chart's CRDs and roles installed? %s", watched.plural, error)
                await asyncio.sleep(_RECHECK / 2)
