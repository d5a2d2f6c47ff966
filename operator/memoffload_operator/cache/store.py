"""The cached objects of one kind."""

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from memoffload_operator import objects


class _Object(Protocol):
    @property
    def uid(self) -> str: ...


T = TypeVar("T", bound=_Object)


class Store(Generic[T]):
    """Indexes objects by UID and by group. A change calls `on_change` with the old version and then the new one."""

    def __init__(self, parse: Callable[[objects.Body], T], group: Callable[[T], str], on_change: Callable[[T], None]):
        self._parse, self._group, self._on_change = parse, group, on_change
        self.by_uid: dict[str, T] = {}
        self._groups: dict[str, dict[str, T]] = {}

    def put(self, body: objects.Body, *, listed: bool = False) -> None:
        """Ignores a watch event for a MemoryOffloadNode that is older than what the operator has since written.

        A listed object is always taken, because etcd may have been restored from a backup.
        """
        known = self.by_uid.get(body["metadata"]["uid"])
        if listed or not isinstance(known, objects.OffloadNode) or body["metadata"]["generation"] >= known.generation:
            self._keep(self._parse(body))

    def _keep(self, new: T) -> None:
        if self.by_uid.get(new.uid) != new:
            self.remove(new.uid)
            self.by_uid[new.uid] = self._groups.setdefault(self._group(new), {})[new.uid] = new
            self._on_change(new)

    def remove(self, uid: str) -> None:
        if old := self.by_uid.pop(uid, None):
            group = self._groups[self._group(old)]
            del group[uid]
            if not group:
                del self._groups[self._group(old)]
            self._on_change(old)

    def group(self, key: str) -> list[T]:
        return list(self._groups.get(key, {}).values())

    def newest(self, key: str) -> T | None:
        return next(reversed(self._groups.get(key, {}).values()), None)
