import queue
import threading
import time

import pytest

from memoffload.control.actions import Age
from memoffload_agent import workers
from memoffload_agent.container.job import ContainerJob


def test_jobs_that_never_end_give_up_their_places(monkeypatch):
    finished, release = queue.SimpleQueue(), threading.Event()
    threads = workers.Workers(lambda: finished.put(None), time.monotonic)
    stuck = [threads.submit(lambda stop: release.wait() and stop.is_set()) for _ in range(2)]
    healthy = threads.submit(lambda _: "done")
    monkeypatch.setattr(workers, "TIME_LIMIT", 3600)
    threads.supervise()
    threads.supervise()
    assert not healthy.done

    monkeypatch.setattr(workers, "TIME_LIMIT", 0)
    threads.supervise()
    finished.get(timeout=30)
    assert healthy.result() == "done"

    release.set()
    for job in stuck:
        job.join(30)
        assert job.result(), "it was not told to stop"


def test_a_jobs_error_is_raised_to_whoever_collects_it():
    threads = workers.Workers(lambda: None, time.monotonic)
    job = threads.submit(lambda _: 1 / 0)
    threads.supervise()
    job.join(30)
    with pytest.raises(ZeroDivisionError):
        job.result()


@pytest.mark.parametrize(("limits", "passed_over"), [(0.5, False), (1.2, False), (3, True)])
def test_a_step_that_is_only_ending_keeps_its_turn_in_a_shortage(monkeypatch, limits, passed_over):
    monkeypatch.setattr(workers.Job, "running_for", limits * workers.TIME_LIMIT)
    busy = ContainerJob(workers.Workers(lambda: None, time.monotonic), time.monotonic)
    busy.start(Age(), actuator=None)
    assert busy.slow is passed_over
