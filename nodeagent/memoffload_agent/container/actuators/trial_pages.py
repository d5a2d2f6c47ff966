"""Offloads one small page from each split huge page that has none in swap."""

import itertools
import threading
from contextlib import closing

from memoffload.control.actions import OffloadTrialPages, Outcome
from memoffload.units import MIN_STEP, PAGE
from memoffload_agent.container.actuators.actuator import ActionContext, Actuator
from memoffload_agent.container.wanted_settings import Write
from memoffload_agent.kernel import usage


class TrialPages(Actuator):
    def __init__(self, step: OffloadTrialPages, context: ActionContext) -> None:
        self._step, self._context = step, context

    def run_slice(self, stop: threading.Event) -> None:
        context, self.finished, self.outcome = self._context, True, Outcome()
        assert context.splitter
        if not context.store_is_unchanged:
            return
        size, before = min(self._step.size, self._step.ceiling), usage.read(context.members[0])
        with context.settings.during_write(Write(size + MIN_STEP, context.route, may_lower=False)):
            with closing(context.splitter.offload_trial_pages(context.members, size // PAGE)) as pages:
                requested = PAGE * sum(1 for _ in itertools.takewhile(lambda _: not stop.is_set(), pages))
            after = usage.read(context.members[0])
            moved = min(requested, max(0, after.swap - before.swap))
            context.settings.grant(moved, 0, after)
        self.outcome = Outcome(requested, requested, moved)
