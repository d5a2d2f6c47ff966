"""Wires kopf's watches to the view.

Only event handlers are used. kopf's other kinds store annotations or finalizers on what they watch, and a finalizer
would keep pods and policies from being deleted while the operator is away.
"""

import asyncio
import logging
from typing import Any

import kopf

from memoffload import kube, probes
from memoffload.api import autotune, kinds, schema
from memoffload.api import settings as settings_
from memoffload_operator import api as api_
from memoffload_operator import capacity, exporter, objects
from memoffload_operator import census as census_
from memoffload_operator import reconciler as reconciler_
from memoffload_operator import view as view_


def run(limits: settings_.Limits, terms: capacity.Terms | None, listen: str) -> None:
    logging.getLogger("kopf").setLevel(logging.WARNING)
    asyncio.run(_operate(api_.Api(kube.Client()), view_.View(limits), terms, listen))


async def _operate(api: api_.Api, view: view_.View, terms: capacity.Terms | None, listen: str) -> None:
    watched = (
        census_.Watched(schema.API_VERSION, kinds.POLICY.plural, view.policies),
        census_.Watched(schema.API_VERSION, kinds.CLUSTER_POLICY.plural, view.cluster_policies),
        census_.Watched(schema.API_VERSION, kinds.NODE.plural, view.offload_nodes),
        census_.Watched("v1", "namespaces", view.namespaces),
        census_.Watched("v1", "nodes", view.nodes),
        census_.Watched("v1", "pods", view.pods, "status.phase=Running"),
    )
    census, reconciler = census_.Census(api, watched), reconciler_.Reconciler(api, view, terms)
    registry, settings = kopf.OperatorRegistry(), _settings()
    kopf.on.login(registry=registry)(kopf.login_via_client)
    for each in watched:
        _watch(each, view, census, registry, settings)

    async def reconcile() -> None:
        await census.complete.wait()
        await reconciler.run()

    def unready() -> str | None:
        return None if census.complete.is_set() else "still reading the cluster"

    def metrics() -> bytes:
        return exporter.render(view, reconciler)

    with probes.serving(listen, lambda: census.deaf() or reconciler.stalled(), unready, metrics=metrics):
        await census.until_served()
        async with asyncio.TaskGroup() as tasks:
            background = [tasks.create_task(census.run()), tasks.create_task(reconcile())]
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
    # kopf's defaults hold a whole listing, and an idle task for each object, in memory at once.
    settings.watching.chunk_size = 500
    settings.queueing.idle_timeout = 0.1
    return settings


def _watch(
    watched: census_.Watched,
    view: view_.View,
    census: census_.Census,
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
            return
        if event["type"] is None:
            census.note_listing()
        watched.store.put(body)
        if view.policy(uid):
            view.note_status(uid, objects.policy_status(body))
            view.note_verdicts(uid, autotune.Verdicts.read(body))
