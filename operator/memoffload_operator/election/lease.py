"""Leader election by a Lease. The Kubernetes client's own election has no timeouts, and never releases its Lease.

No replica reads another's clock: a Lease has expired when this replica has seen it unchanged for its whole duration.
"""

import logging
import math
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Any

from memoffload import kube
from memoffload.api import kinds
from memoffload_operator.client import WRITE_SECONDS

log = logging.getLogger(__name__)
_DURATION = 30
_TRUSTED = _DURATION - WRITE_SECONDS  # A write that starts within this time of a renewal ends before the Lease does.
_RENEWAL = 5.0
_API = "coordination.k8s.io/v1"


class Lease:
    def __init__(self, client: kube.Client, name: str, identity: str) -> None:
        self._client, self._name, self._identity = client, name, identity
        self._collection = kinds.path(_API, "leases", client.namespace)
        self._trusted_until = -math.inf
        self._seen = "", 0.0  # The Lease's resourceVersion, and when this replica first saw it.
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def contend(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(2 * _RENEWAL)

    def held(self) -> bool:
        return time.monotonic() < self._trusted_until and not self._stopping.is_set()

    def broken(self) -> str | None:
        return "nothing renews the Lease" if self._thread.ident and not self._thread.is_alive() else None

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._claim()
            except kube.ApiError as error:
                if error.code != HTTPStatus.CONFLICT:
                    log.warning("cannot take or renew the Lease %s: %s", self._name, error)
            self._stopping.wait(_RENEWAL)
        with suppress(kube.ApiError):
            if (body := self._read())["spec"].get("holderIdentity") == self._identity:
                self._write(body, holderIdentity="")

    def _claim(self) -> None:
        body = self._read()
        now, spec, version = time.monotonic(), body["spec"], body["metadata"].get("resourceVersion", "")
        if version != self._seen[0]:
            self._seen = version, now
        holder, stamp = spec.get("holderIdentity"), datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        if holder != self._identity:
            self._trusted_until = -math.inf
            if holder and now < self._seen[1] + spec.get("leaseDurationSeconds", _DURATION):
                return
            spec |= {"acquireTime": stamp, "leaseTransitions": spec.get("leaseTransitions", -1) + 1}
        self._write(body, holderIdentity=self._identity, leaseDurationSeconds=_DURATION, renewTime=stamp)
        self._trusted_until = now + _TRUSTED

    def _read(self) -> dict[str, Any]:
        with kube.unless_gone():
            return {"spec": {}} | self._client.call("GET", f"{self._collection}/{self._name}", timeout=_RENEWAL)
        return {"apiVersion": _API, "kind": "Lease", "metadata": {"name": self._name}, "spec": {}}

    def _write(self, body: dict[str, Any], **fields: object) -> None:
        """The API server refuses this write if another replica has changed the Lease since `body` was read."""
        exists = "resourceVersion" in body["metadata"]
        request = ("PUT", f"{self._collection}/{self._name}") if exists else ("POST", self._collection)
        self._client.call(*request, body | {"spec": body["spec"] | fields}, timeout=_RENEWAL)
