"""Overlaps independent set-up work."""

import queue
import threading
from collections.abc import Callable


def run_all(*jobs: Callable[[], object]) -> None:
    """Raises the first failure at once.

    The threads are daemons, unlike an executor's, so neither a failure nor Ctrl-C waits for a long build to end.
    """
    outcomes: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()

    def attempt(job: Callable[[], object]) -> None:
        try:
            job()
        except BaseException as error:  # noqa: BLE001
            outcomes.put(error)
        else:
            outcomes.put(None)

    for job in jobs:
        threading.Thread(target=attempt, args=[job], daemon=True).start()
    for _ in jobs:
        if error := outcomes.get():
            raise error
