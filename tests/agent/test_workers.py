import queue
import threading

import pytest

from memoffload_agent import workers


def test_jobs_that_never_end_give_up_their_places(monkeypatch):
    finished, release = queue.SimpleQueue(), threading.Event()
    pool = workers.Workers(lambda: finished.put(None))
    stuck = [pool.submit(lambda stop: release.wait() and stop.is_set()) for _ in range(2)]
    healthy = pool.submit(lambda _: "done")
    monkeypatch.setattr(workers, "TIME_LIMIT", 3600)
    pool.supervise()
    pool.supervise()
    assert not healthy.done

    monkeypatch.setattr(workers, "TIME_LIMIT", 0)
    pool.supervise()
    finished.get(timeout=30)
    assert healthy.result() == "done"

    release.set()
    for job in stuck:
        job.join(30)
        assert job.result(), "it was not told to stop"


def test_a_jobs_error_is_raised_to_whoever_collects_it():
    pool = workers.Workers(lambda: None)
    job = pool.submit(lambda _: 1 / 0)
    pool.supervise()
    job.join(30)
    with pytest.raises(ZeroDivisionError):
        job.result()
