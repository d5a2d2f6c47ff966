"""A clock for one worker thread, which runs only while the test advances the time."""

import math
import threading

PATIENCE = 10  # Real seconds. Only a broken worker takes them.


class SteppedClock:
    """Also stands in for the `threading` module, so that the worker's waits take no real time."""

    def __init__(self):
        self.now = 1000.0
        self._changed = threading.Condition()
        self._sleep = (lambda: False), math.inf  # What wakes the worker, and when at the latest. None while it runs.

    def __call__(self):
        return self.now

    def advance(self, seconds):
        end = self.now + seconds
        with self._changed:
            while True:
                assert self._changed.wait_for(lambda: self._sleep, PATIENCE), "the worker never waits"
                is_woken, until = self._sleep
                if not is_woken():
                    self.now = min(until, end)
                    if until > end:
                        return
                self._sleep = None
                self._changed.notify_all()

    def sleep(self, seconds, is_woken=lambda: False):
        """Called on the worker's thread."""
        with self._changed:
            self._sleep = is_woken, math.inf if seconds is None else self.now + seconds
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._sleep is None)

    def Event(self):
        return Event(self)

    def Thread(self, target, daemon):
        return Thread(self, target)

    def started(self):
        self._sleep = None

    def ended(self):
        with self._changed:
            self._sleep = (lambda: False), math.inf
            self._changed.notify_all()


class Event(threading.Event):
    def __init__(self, clock):
        super().__init__()
        self._clock = clock

    def wait(self, timeout=None):
        self._clock.sleep(timeout, self.is_set)
        return self.is_set()


class Thread(threading.Thread):
    def __init__(self, clock, target):
        super().__init__(target=target, daemon=True)
        self._clock = clock

    def start(self):
        self._clock.started()
        super().start()
        self._clock.advance(0)

    def run(self):
        try:
            super().run()
        finally:
            self._clock.ended()

    def join(self, timeout):
        self._clock.advance(timeout)
