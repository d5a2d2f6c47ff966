"""Watches the API server. This is the only module that knows kopf.

Only event handlers are used. kopf's other handlers store annotations or finalizers on what they watch, and a
finalizer would keep pods and policies from being deleted while the operator is away.
"""

import itertools
import logging
from collections.abc import Callable, Sequence
from typing import Any

import kopf

from memoffload_operator import objects
from memoffload_operator.cache.watched_kind import WatchedKind, WatchEvent

Handler = Callable[[WatchedKind, WatchEvent, objects.Body], None]
_EVENTS = {None: WatchEvent.LISTED, "DELETED": WatchEvent.DELETED}


async def watch(kinds: Sequence[WatchedKind], handle: Handler) -> None:
    """Lists and watches each kind in all namespaces, and calls `handle` on the event loop, until SIGTERM or SIGINT."""
    logging.getLogger("kopf").setLevel(logging.WARNING)
    registry, settings = kopf.OperatorRegistry(), _settings()
    kopf.on.login(registry=registry)(kopf.login_via_client)
    for kind in kinds:
        if selector := kind.watch_selector or kind.field_selector:
            settings.watching.field_selectors[kind.group_version, kind.plural] = selector
        _register(kind, handle, registry)
    await kopf.operator(registry=registry, settings=settings, standalone=True, clusterwide=True)


def _register(kind: WatchedKind, handle: Handler, registry: kopf.OperatorRegistry) -> None:
    @kopf.on.event(kind.group_version, kind.plural, id=kind.plural, registry=registry)
    async def forward(event: kopf.RawEvent, **_: Any) -> None:
        handle(kind, _EVENTS.get(event["type"], WatchEvent.CHANGED), event["object"])


def _settings() -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    settings.scanning.disabled = True  # It would need the right to watch every CRD.
    settings.posting.enabled = False
    # Without timeouts a watch can go silent for good.
    settings.watching.server_timeout = 600
    settings.watching.client_timeout = 660
    settings.watching.connect_timeout = 30
    settings.networking.error_backoffs = itertools.repeat(3)  # kopf would give up after a minute of errors.
    # kopf's defaults hold a whole listing, and an idle task for each object, in memory at once.
    settings.watching.chunk_size = 500
    settings.queueing.idle_timeout = 0.1
    return settings
