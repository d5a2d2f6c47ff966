"""A kind of object that the operator watches, and how an event of its watch changes its store."""

import asyncio
import logging
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from memoffload.api import kinds
from memoffload_operator import objects
from memoffload_operator.cache.store import Store

log = logging.getLogger(__name__)


class WatchEvent(Enum):
    LISTED = auto()  # The object was in the list with which a watch starts or starts again.
    CHANGED = auto()  # It was added or modified.
    DELETED = auto()


@dataclass
class WatchedKind:
    group_version: str
    plural: str
    store: Store[Any]
    field_selector: str = ""  # The objects that belong in the store.
    watch_selector: str = ""  # If the watch has to deliver more than those.
    # A watch that starts again with an empty list delivers no event, so some deletions are found only this late.
    resync_period: float = 600.0
    relisted: asyncio.Event = field(default_factory=asyncio.Event)
    unreadable: set[str] = field(default_factory=set)  # The UIDs of objects that were delivered but failed to parse.
    behind_since: float | None = None  # Since when the watch has delivered none of the objects that the store lacks.

    @property
    def path(self) -> str:
        return kinds.path(self.group_version, self.plural)

    def apply(self, event: WatchEvent, body: objects.Body) -> None:
        uid = body["metadata"]["uid"]
        if event is WatchEvent.DELETED:
            self.store.remove(uid)
            self.unreadable.discard(uid)
            return
        if event is WatchEvent.LISTED:
            self.relisted.set()
        try:
            self.store.put(body, listed=event is WatchEvent.LISTED)
        except Exception:
            log.exception("leaving out %s of %s, which cannot be read", body["metadata"]["name"], self.plural)
            self.store.remove(uid)
            self.unreadable.add(uid)  # The first resync would otherwise wait for this object for ever.
