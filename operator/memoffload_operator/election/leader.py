"""One of the operator's replicas: it reconciles while it may write, and otherwise only keeps its view fresh."""

import asyncio
import logging
import time

from memoffload_operator import client as api_
from memoffload_operator import reconciler as reconciler_
from memoffload_operator.cache import cluster as view_
from memoffload_operator.capacity import offer

log = logging.getLogger(__name__)
_LOOK = 0.5
_STALLED = 300.0


class Replica:
    def __init__(self, api: api_.Api, view: view_.View, terms: offer.Terms | None) -> None:
        self._api, self._view, self._terms = api, view, terms
        self._stood_by: float | None = None
        self.reconciler: reconciler_.Reconciler | None = None

    def stalled(self) -> str | None:
        progress = reconciler.progress if (reconciler := self.reconciler) else self._stood_by
        return "the reconciler has stopped" if progress and time.monotonic() - progress > _STALLED else None

    async def run(self) -> None:
        while True:
            while not self._api.may_write():
                self._view.stand_by()
                self._stood_by = time.monotonic()
                await asyncio.sleep(_LOOK)
            log.info("this replica now writes")
            self.reconciler = reconciler_.Reconciler(self._api, self._view, self._terms)
            async with asyncio.TaskGroup() as tasks:
                leading = tasks.create_task(self.reconciler.run())
                while self._api.may_write():
                    await asyncio.sleep(_LOOK)
                leading.cancel()
            log.warning("this replica has lost the Lease, and stands by")
            self._stood_by, self.reconciler = time.monotonic(), None
