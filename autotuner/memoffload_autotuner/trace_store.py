"""Where traces are kept and replayed: in files on this machine, or on the workers of a Dask cluster."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, Protocol

import numpy as np

from memoffload_autotuner import model, traces


class TraceStoreError(Exception):
    pass


class TraceStore(Protocol):
    def add(self, trace: traces.Trace) -> None: ...

    def replay(self, settings: model.Numbers, time_range: model.TimeRange) -> model.Tally: ...


@contextmanager
def opened(scheduler: str | None = None) -> Iterator[TraceStore]:
    if scheduler is None:
        with tempfile.TemporaryFile(buffering=0) as file:
            yield _FileStore(file)
        return
    import distributed

    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise TraceStoreError(f"no Dask scheduler at {scheduler}: {error}; give one such as tcp://host:8786") from error
    with client:
        yield _DaskStore(client)


class _FileStore:
    """One trace is in memory at a time, so memory does not grow with the number of containers."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._count = 0

    def add(self, trace: traces.Trace) -> None:
        try:
            self._file.seek(0, 2)
            for column in trace:
                np.save(self._file, column, allow_pickle=False)
        except OSError as error:
            where = tempfile.gettempdir()
            raise TraceStoreError(f"cannot keep the history in {where}: {error}; make room, or set TMPDIR") from error
        self._count += 1

    def replay(self, settings: model.Numbers, time_range: model.TimeRange) -> model.Tally:
        self._file.seek(0)
        return model.total(model.replay(self._next(), settings, time_range) for _ in range(self._count))

    def _next(self) -> traces.Trace:
        return traces.Trace._make(np.load(self._file) for _ in traces.Trace._fields)


class _DaskStore:
    """Each trace goes to a worker once, and only settings and tallies travel after that."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._traces: list[Any] = []

    def add(self, trace: traces.Trace) -> None:
        with self._explained():
            workers = sorted(self._client.nthreads())
            turn = [workers[len(self._traces) % len(workers)]] if workers else None
            self._traces += self._client.scatter([trace], workers=turn, hash=False)

    def replay(self, settings: model.Numbers, time_range: model.TimeRange) -> model.Tally:
        with self._explained():
            tallies = self._client.map(
                _replay, self._traces, settings=list(settings), time_range=list(time_range), pure=False
            )
            return model.total(self._client.gather(tallies))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            hint = "see that it has workers, that they stay up, and that they run this release"
            raise TraceStoreError(f"the Dask cluster failed ({error!r}); {hint}") from error


def _replay(trace: traces.Trace, settings: Any, time_range: Any) -> model.Tally:
    return model.replay(traces.Trace(*trace), settings, model.TimeRange(*time_range))
