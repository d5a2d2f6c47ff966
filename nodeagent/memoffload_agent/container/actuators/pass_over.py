"""Moves the next pages of the oldest generation to the youngest, and counts how many of them had been used.

That is what the kernel does with a page that it cannot put in swap. So this is an eviction through debugfs with swap
closed. It would go on through the whole generation, and only a signal can end it sooner.
"""

import itertools
import threading

from memoffload.control.actions import Outcome, PassOver
from memoffload.units import MIN_STEP
from memoffload_agent.container.actuators import reclaim_counts
from memoffload_agent.container.actuators.actuator import ActionContext, Actuator
from memoffload_agent.container.wanted_settings import Write
from memoffload_agent.kernel import files, interrupts, lru_gen, usage

# Seconds for one command. The kernel notices the signal between batches, and should pass a few MiB at most by then.
_SHORTEST, _LONGEST = 0.00025, 0.008


class PassingOver(Actuator):
    def __init__(self, step: PassOver, context: ActionContext) -> None:
        self._step, self._context = step, context

    def run_slice(self, stop: threading.Event) -> None:
        context, self.finished, self.outcome = self._context, True, Outcome()
        cgroup, margin = context.members[0], context.margin_to_lower()
        lruvecs = [each for each in context.lruvecs if lru_gen.evictable_anon(each) >= 2 * MIN_STEP]
        if margin is None or context.settings.own_swap != 0:
            return
        start = end = usage.read_fresh(cgroup)
        seconds, failures = _SHORTEST, usage.swap_failures(cgroup)
        with context.settings.during_write(Write(headroom=0)):
            for lruvec in itertools.cycle(lruvecs):
                looked_at = end.isolated - start.isolated
                if looked_at >= self._step.size or seconds > _LONGEST or stop.is_set() or not margin.is_wide():
                    break
                with interrupts.every(seconds):
                    lru_gen.offload(context.paths.lru_gen, lruvec, files.PAGE)
                before, end = end, usage.read_fresh(cgroup)
                if end.file < before.file and end.reclaimed > before.reclaimed:
                    break  # The oldest anonymous generation is empty, and the kernel has turned to file cache.
                # On a slow machine the signal can come before the first batch.
                seconds *= 1 if end.scanned > before.scanned else 2
            unused = (usage.swap_failures(cgroup) - failures) * files.PAGE
        self.outcome = Outcome(
            file_dropped=min(max(0, start.file - end.file), end.reclaimed - start.reclaimed),
            scanned=end.scanned - start.scanned,
            referenced=reclaim_counts.referenced(start, end, passed_over=unused),
            passed_over=unused,
        )
