"""One managed container: sample, decide, act."""

import logging
import math
import operator
import threading
import time
from functools import partial
from typing import Any

from memoffload.api import policy, settings
from memoffload.control import inputs, law, learnt, steps
from memoffload.control.steps import State
from memoffload.control.tiers import Tier
from memoffload_agent import journal as journal_
from memoffload_agent import lessons, placement, readings, reclaim, report, workers
from memoffload_agent.kernel import cgroup as cgroup_
from memoffload_agent.kernel import files, lru_gen, usage
from memoffload_agent.node_view import NodeView

log = logging.getLogger(__name__)
_RESTART_GRACE = 60.0
_STUCK = 5 * workers.TIME_LIMIT
_SAVE_PERIOD = 600.0
_NO_CGROUP = "its cgroup is not on this node; a sandboxed pod (gVisor, Kata) has none, so opt it out"


class Container:
    def __init__(self, target: report.Target, limits: settings.Limits) -> None:
        self.target, self._limits = target, limits
        self.report = report.ContainerReport(target, State.PENDING)
        self.due = -math.inf
        self.inodes: set[int] = set()
        self.last_served = -math.inf
        self._law = law.Law(target.settings.targets(limits))
        self._cgroup: cgroup_.Cgroup | None = None
        self._job: workers.Job[steps.Outcome | None] | None = None
        self._step: steps.Step | None = None
        self._job_error: Exception | None = None
        self._last_seen = time.monotonic()
        self._counters = report.Counters()
        self._fences: list[tuple[cgroup_.Cgroup, str]] = []
        self._has_ages = True
        self._last_offloaded = 0
        self._saved: tuple[float, object] = (time.monotonic(), learnt.gist(self._law))

    @property
    def working(self) -> bool:
        """A job that is stuck in the kernel does not count: its container's settings cannot wait for it."""
        return self._job is not None and not self._job.done and self._job.running_for < _STUCK

    @property
    def offloaded(self) -> int:
        return self._last_offloaded + (self._step.size if self._step else 0)

    def retarget(self, target: report.Target, limits: settings.Limits) -> None:
        if (target, limits) != (self.target, self._limits):
            self.target, self._limits, self.due = target, limits, -math.inf
            self._law.retarget(target.settings.targets(limits))
            self.interrupt()

    def interrupt(self) -> None:
        if self._job:
            self._job.interrupt()

    def release(self) -> None:
        if self._cgroup:
            self._cgroup.release()

    def check_fences(self) -> None:
        """A container at rest is sampled rarely, but a fence that was reset from outside cannot wait for that."""
        try:
            intact = all(member.read(knob, str.strip) == "0" for member, knob in self._fences)
        except files.KernelError:
            intact = False
        if not intact:
            self.due = -math.inf

    def save(self, store: lessons.Lessons) -> None:
        if self._cgroup and math.isfinite(self._law.started):
            store.save(self._cgroup, learnt.export(self._law))
        self._saved = time.monotonic(), learnt.gist(self._law)

    def tick(self, node: NodeView) -> None:
        """Never raises: whatever goes wrong is this container's state, and no other's."""
        wake, self._fences = time.monotonic(), []
        try:
            result = self._tick(node)
            wake = max(wake, self._law.next_sample)
        except files.GoneError:
            result = self.report if self._cgroup and self._cgroup.exists else self._lose()  # It may be only a child.
        except Exception as error:
            expected = isinstance(error, files.KernelError | journal_.JournalError)
            if not expected and self.report.problem != repr(error):
                log.exception("%s: unexpected failure", self.target.names)
            self._count(errors=1)
            result = report.ContainerReport(self.target, State.FAILED, str(error) if expected else repr(error))
        if (result.state, result.problem) != (self.report.state, self.report.problem):
            level, detail = (logging.WARNING, f": {result.problem}") if result.problem else (logging.INFO, "")
            log.log(level, "%s is %s%s", self.target.names, result.state, detail)
        self.report = result._replace(counters=self._counters)
        interval = law.tick_seconds(self._law.targets)
        self.due = (wake // interval + 1) * interval  # On a shared beat, so that passes are few.

    def _lose(self) -> report.ContainerReport:
        self._cgroup, self.inodes, self._last_offloaded = None, set(), 0
        self._law = law.Law(self._law.targets)
        lost = time.monotonic() - self._last_seen > _RESTART_GRACE
        return report.ContainerReport(self.target, State.NOT_FOUND, _NO_CGROUP if lost else None)

    def _tick(self, node: NodeView) -> report.ContainerReport:
        self._collect(node)
        enforce = self.target.settings.mode is policy.Mode.ENFORCE and not node.limits.paused
        blocker = node.host.blocker
        if blocker or not enforce:
            self.inodes = set()  # So the loop restores its settings, whatever fails below.
        if blocker:
            return report.ContainerReport(self.target, State.UNSUPPORTED, blocker.detail)
        members = self._find(node).members()
        self._last_seen = time.monotonic()
        if enforce:
            self.inodes = {member.inode for member in members}
        else:
            placement.hold(members, placement.NOTHING, node.journal)  # Here a failure becomes its state.
        plan = node.planner.plan(members, self.target.settings.tiers)
        if plan.tiers == (Tier.ZSWAP, Tier.SWAP) and self._law.setbacks.poor_compression.active(self._last_seen):
            plan = node.planner.plan(members, [Tier.SWAP])
        if enforce:
            if repairs := placement.hold(members, plan, node.journal):
                self._count(repairs=repairs)
            self._fences = [(each, knob) for each in members for knob in plan.fences if each.has(knob)]

        if self._job:
            raise files.KernelError("a write to memory.reclaim or lru_gen does not return; check the node's swap disk")
        used = usage.read(members[0])
        if used.anon + used.file > node.host.memory:
            raise files.KernelError(f"memory.stat of /{members[0].path} claims more memory than the node has")
        self._last_offloaded = used.offloaded
        sample = usage.sample(members[0], used, time.monotonic())
        if error := self._job_error:
            self._job_error = None
            raise error
        if node.limits.paused:
            state, reading = State.PAUSED, readings.unjudged(used, self._law, node.host.device_ram_share)
        else:
            state = self._decide(node, members, plan, sample, enforce)
            # With no tier open yet, what the policy asks for shows what setting one up would gain.
            tiers = plan.tiers or self.target.settings.tiers
            reading = readings.judged(used, self._law, tiers, node.host.device_ram_share)
        if sample.time > self._saved[0] + _SAVE_PERIOD or learnt.gist(self._law) != self._saved[1]:
            self.save(node.lessons)
        return report.ContainerReport(self.target, state, plan.problem, plan.tiers, reading)

    def _find(self, node: NodeView) -> cgroup_.Cgroup:
        if self._cgroup is None:
            where = self.target.where
            path = where if isinstance(where, str) else node.containers.get(where)
            if path is None:
                raise files.GoneError
            self._cgroup = node.cgroups.open(path).claim()
            if earlier := node.lessons.load(self._cgroup):
                self._law = learnt.resume(self._law.targets, earlier)
        return self._cgroup

    def _decide(
        self, node: NodeView, members: list[cgroup_.Cgroup], plan: placement.Plan, sample: inputs.Sample, enforce: bool
    ) -> State:
        lruvecs, ages = [], None
        if node.host.page_ages.available and self._law.wants_ages(sample.time):
            lruvecs = node.page_ages.lruvecs(member.path for member in members)
            ages, self._has_ages = node.page_ages.ages(lruvecs) or None, bool(lruvecs)
        permit = inputs.Permit(
            enforce=enforce,
            anon=bool(plan.tiers),
            node_room=node.room,
            disk_behind_zswap=len(plan.tiers) == 2,
            page_ages=node.host.page_ages.available and self._has_ages,
            aging=node.aging.open,
        )
        decision = self._law.decide(sample, ages, permit)
        if decision.age:
            self._job = node.workers.submit(lambda _: lru_gen.age(node.paths.lru_gen, lruvecs))
        elif decision.step:
            aged = [] if self._law.probing else lruvecs
            reclaimer = reclaim.Reclaimer(members, plan, node.journal, node.host, node.paths, aged)
            expires = sample.time + law.tick_seconds(self._law.targets) + workers.TIME_LIMIT
            self._step = decision.step
            self._job = node.workers.submit(partial(_reclaim_unless_stale, reclaimer, decision.step, expires))
            node.offloaded += decision.step.size
        return decision.state

    def _collect(self, node: NodeView) -> None:
        job, step = self._job, self._step
        if job is None or not job.done:
            return
        self._job = self._step = None
        self._count(busy_seconds=job.seconds, cpu_seconds=job.cpu_seconds)
        if step is None:
            node.aging.spend(job.cpu_seconds)
        try:
            outcome = job.result()
        except files.GoneError:
            return  # It may be only a child that went. The next read tells.
        except Exception as error:  # noqa: BLE001 (raised again once the settings have been seen to)
            self._job_error = error
            return
        if step and outcome:
            self.last_served = time.monotonic()
            self._law.record(step, outcome, self.last_served)
            self._count(requested=outcome.requested)

    def _count(self, **increments: Any) -> None:
        self._counters = report.Counters._make(map(operator.add, self._counters, report.Counters(**increments)))


def _reclaim_unless_stale(
    reclaimer: reclaim.Reclaimer, step: steps.Step, expires: float, stop: threading.Event
) -> steps.Outcome | None:
    """A step that waited long for a worker rests on pressure readings that no longer hold."""
    return reclaimer.run(step, stop) if time.monotonic() < expires else None
