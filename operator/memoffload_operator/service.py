"""Wires kopf's watches to the view.

Only event handlers are used. kopf's other kinds store annotations or finalizers on what they watch, and a finalizer
would keep pods and policies from being deleted while the operator is away.
"""

import asyncio
import itertools
import logging
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, nullcontext
from typing import Any, NamedTuple

import kopf

from memoffload import kube
from memoffload.api import autotune, kinds, schema
from memoffload.api import settings as settings_
from memoffload.serving import http
from memoffload_operator import client as api_
from memoffload_operator import exporter, objects
from memoffload_operator.cache import cluster as view_
from memoffload_operator.cache import resync as census_
from memoffload_operator.capacity import offer
from memoffload_operator.election import leader as replica_
from memoffload_operator.election import lease as lease_

log = logging.getLogger(__name__)
_THREADS = 24
_POLICY_CENSUS = 60.0


class Election(NamedTuple):
    lease: str
    identity: str


def run(limits: settings_.Limits, terms: offer.Terms | None, listen: str, election: Election | None) -> None:
    logging.getLogger("kopf").setLevel(logging.WARNING)
    client = kube.Client()
    with closing(lease_.Lease(client, *election)) if election else nullcontext() as lease:
        api = api_.Api(client, lease.held) if lease else api_.Api(client)
        asyncio.run(_operate(api, view_.View(limits), terms, listen, lease))


async def _operate(
    api: api_.Api, view: view_.View, terms: offer.Terms | None, listen: str, lease: lease_.Lease | None
) -> None:
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(_THREADS))
    watched = (
        census_.Watched(schema.API_VERSION, kinds.POLICY.plural, view.policies, period=_POLICY_CENSUS),
        census_.Watched(schema.API_VERSION, kinds.CLUSTER_POLICY.plural, view.cluster_policies, period=_POLICY_CENSUS),
        census_.Watched(schema.API_VERSION, kinds.NODE.plural, view.offload_nodes),
        census_.Watched("v1", "namespaces", view.namespaces),
        census_.Watched("v1", "nodes", view.nodes),
        census_.Watched("v1", "pods", view.pods, "status.phase=Running"),
    )
    census, replica = census_.Census(api, watched), replica_.Replica(api, view, terms)
    registry, settings = kopf.OperatorRegistry(), _settings()
    kopf.on.login(registry=registry)(kopf.login_via_client)
    for each in watched:
        _watch(each, view, registry, settings)

    async def serve() -> None:
        await census.complete.wait()
        if lease:  # No sooner, or a leader that restarts would keep its Lease from a replica that is ready.
            lease.contend()
        await replica.run()

    def broken() -> str | None:
        return census.deaf() or replica.stalled() or (lease.broken() if lease else None)

    def unready() -> str | None:
        return None if census.complete.is_set() else "still reading the cluster"

    with http.serving(listen, broken, unready, metrics=lambda: exporter.render(view, replica.reconciler)):
        await census.until_served()
        async with asyncio.TaskGroup() as tasks:
            background = [tasks.create_task(census.run()), tasks.create_task(serve())]
            await kopf.operator(registry=registry, settings=settings, standalone=True, clusterwide=True)
            for task in background:
                task.cancel()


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


def _watch(
    watched: census_.Watched,
    view: view_.View,
    registry: kopf.OperatorRegistry,
    settings: kopf.OperatorSettings,
) -> None:
    if watched.field_selector:
        settings.watching.field_selectors[watched.group_version, watched.plural] = watched.field_selector

    @kopf.on.event(watched.group_version, watched.plural, id=watched.plural, registry=registry)
    async def follow(event: kopf.RawEvent, **_: Any) -> None:
        body = event["object"]
        uid = body["metadata"]["uid"]
        if event["type"] == "DELETED":
            watched.store.remove(uid)
            watched.unreadable.discard(uid)
            return
        if event["type"] is None:
            watched.relisted.set()
        try:
            watched.store.put(body, listed=event["type"] is None)
        except Exception:
            log.exception("leaving out %s of %s, which cannot be read", body["metadata"]["name"], watched.plural)
            watched.store.remove(uid)
            watched.unreadable.add(uid)  # Or one such pod would keep the operator from ever starting.
        if view.policy(uid):
            view.note_status(uid, objects.policy_status(body))
            view.note_verdicts(uid, autotune.AutotunerStatus.read(body))
