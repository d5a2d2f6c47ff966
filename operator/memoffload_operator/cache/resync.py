"""Checks the cache against the API server's own lists.

A watch does not say when its first list is complete, and does not report the deletions that it missed while it was
broken. Without a resync, a restarted operator would withdraw the assignments of pods that it had not seen yet, and a
running one would keep the assignments of deleted pods.
"""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import suppress

from memoffload import kube
from memoffload_operator.cache.watched_kind import WatchedKind
from memoffload_operator.client import Api

log = logging.getLogger(__name__)
_RECHECK = 10.0
_STALLED = 300.0


class Resync:
    def __init__(self, api: Api, watched: Sequence[WatchedKind]) -> None:
        self._api, self._watched = api, watched
        self.complete = asyncio.Event()

    def watch_stalled(self) -> str | None:
        now = time.monotonic()
        behind = [each.plural for each in self._watched if now - (each.behind_since or now) > _STALLED]
        return f"the watch of {behind[0]} does not deliver what exists" if behind else None

    async def until_served(self) -> None:
        """Waits until the API server serves every kind, because the watches look each kind up only once."""
        for each in self._watched:
            await self._list(each, "metadata.name=-")

    async def run(self) -> None:
        for each in self._watched:
            await self._catch_up(each)
            each.relisted.clear()
        self.complete.set()
        await asyncio.gather(*map(self._keep_checking, self._watched))

    async def _keep_checking(self, watched: WatchedKind) -> None:
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(watched.relisted.wait(), watched.resync_period)
            await asyncio.sleep(1)  # A listing arrives one object at a time.
            watched.relisted.clear()
            await self._catch_up(watched)

    async def _catch_up(self, watched: WatchedKind) -> None:
        """Removes the objects that no longer exist, and waits until the watch has delivered all that do."""
        known = set(watched.store.by_uid)  # Taken first, since an object that arrives later may be newer than the list.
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

    async def _list(self, watched: WatchedKind, field_selector: str = "") -> set[str]:
        while True:
            try:
                return await asyncio.to_thread(self._api.uids, watched.path, field_selector or watched.field_selector)
            except kube.ApiError as error:
                watched.behind_since = None  # The watch is not at fault, so the liveness check must not fail.
                hint = "" if error.is_outage else "; are the chart's CRDs and roles installed?"
                log.warning("cannot list %s%s %s", watched.plural, hint or ":", error)
                await asyncio.sleep(_RECHECK / 2)
