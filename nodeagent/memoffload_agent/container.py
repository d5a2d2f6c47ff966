"""One managed container: sample, decide, act."""

import logging
import math
import threading
import time
from dataclasses import dataclass, replace
from functools import cached_property, partial

from memoffload.api import policy, scalars, settings
from memoffload.control import inputs, law, steps
from memoffload.control.steps import State
from memoffload_agent import journal as journal_
from memoffload_agent import placement, reclaim, report, workers
from memoffload_agent.kernel import cgroup as cgroup_
from memoffload_agent.kernel import files, lru_gen, tree, usage
from memoffload_agent.kernel import host as host_

log = logging.getLogger(__name__)
_RESTART_GRACE = 60.0
_NO_CGROUP = "its cgroup is not on this node; a sandboxed pod (gVisor, Kata) has none, so opt it out"


@dataclass
class Pass:
    """One view of the node, shared by the containers that are due together. Each part is read when first needed."""

    paths: host_.Paths
    host: host_.Host
    limits: settings.Limits
    cgroups: tree.Tree
    journal: journal_.Journal
    workers: workers.Workers
    offloaded: int  # By every container, counting steps under way.

    @cached_property
    def planner(self) -> placement.Planner:
        return placement.Planner(self.host, self.limits, self.cgroups, self.journal)

    @cached_property
    def containers(self) -> dict[tree.ContainerRef, str]:
        return self.cgroups.containers()

    @cached_property
    def page_ages(self) -> lru_gen.Snapshot | None:
        if not self.host.page_ages.available:
            return None
        return lru_gen.snapshot(self.paths.lru_gen, whole_tree=self.cgroups.is_whole)

    @property
    def node_room(self) -> int:
        return int(self.host.memory * scalars.fraction(self.limits.max_node_offload)) - self.offloaded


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

    @property
    def working(self) -> bool:
        return self._job is not None and not self._job.done

    @property
    def offloaded(self) -> int:
        reading = self.report.reading
        return (reading.usage.offloaded if reading else 0) + (self._step.size if self._step else 0)

    def retarget(self, target: report.Target, limits: settings.Limits) -> None:
        if (target, limits) != (self.target, self._limits):
            self.target, self._limits, self.due = target, limits, -math.inf
            self._law.retarget(target.settings.targets(limits))
            self.interrupt()

    def interrupt(self) -> None:
        if self._job:
            self._job.interrupt()

    def tick(self, node: Pass) -> None:
        """Never raises: whatever goes wrong is this container's state, and no other's."""
        interval = law.tick_seconds(self._law.targets)
        self.due = (time.monotonic() // interval + 1) * interval  # On a shared beat, so that passes are few.
        try:
            result = self._tick(node)
        except files.GoneError:
            self._cgroup, self.inodes = None, set()
            self._law = law.Law(self._law.targets)
            lost = time.monotonic() - self._last_seen > _RESTART_GRACE
            result = report.ContainerReport(self.target, State.NOT_FOUND, _NO_CGROUP if lost else None)
        except Exception as error:
            expected = isinstance(error, files.KernelError | journal_.JournalError)
            if not expected and self.report.problem != repr(error):
                log.exception("%s: unexpected failure", self.target.names)
            self._count(errors=1)
            result = report.ContainerReport(self.target, State.FAILED, str(error) if expected else repr(error))
        if (result.state, result.problem) != (self.report.state, self.report.problem):
            level, detail = (logging.WARNING, f": {result.problem}") if result.problem else (logging.INFO, "")
            log.log(level, "%s is %s%s", self.target.names, result.state, detail)
        self.report = replace(result, counters=self._counters)

    def _tick(self, node: Pass) -> report.ContainerReport:
        self._collect()
        if blocker := node.host.blocker:
            self.inodes = set()
            return report.ContainerReport(self.target, State.UNSUPPORTED, blocker.detail)
        members = self._find(node).members()
        self.inodes, self._last_seen = {member.inode for member in members}, time.monotonic()
        enforce = self.target.settings.mode is policy.Mode.ENFORCE and not node.limits.paused
        if not enforce:  # Before anything else can fail.
            placement.hold(members, placement.NOTHING, node.journal)
        plan = node.planner.plan(members, self.target.settings.tiers)
        if enforce:
            self._count(repairs=placement.hold(members, plan, node.journal))

        used = usage.read(members[0])
        if used.anon + used.file > node.host.memory:
            raise files.KernelError(f"memory.stat of /{members[0].path} claims more memory than the node has")
        sample = usage.sample(members[0], used, time.monotonic())
        if error := self._job_error:
            self._job_error = None
            raise error
        state = State.PAUSED if node.limits.paused else self._decide(node, members, plan, sample, enforce)
        return report.ContainerReport(self.target, state, plan.problem, plan.tiers, self._reading(node, used))

    def _find(self, node: Pass) -> cgroup_.Cgroup:
        if self._cgroup is None:
            where = self.target.where
            path = where if isinstance(where, str) else node.containers.get(where)
            if path is None:
                raise files.GoneError
            self._cgroup = node.cgroups.open(path)
        return self._cgroup

    def _decide(
        self, node: Pass, members: list[cgroup_.Cgroup], plan: placement.Plan, sample: inputs.Sample, enforce: bool
    ) -> State:
        snapshot = node.page_ages
        lruvecs = snapshot.lruvecs(member.path for member in members) if snapshot else []
        ages = snapshot.ages(lruvecs) if snapshot and lruvecs else None
        decision = self._law.decide(sample, ages, inputs.Permit(enforce, bool(plan.tiers), node.node_room))
        if decision.age:
            self._job = node.workers.submit(lambda _: lru_gen.age(node.paths.lru_gen, lruvecs))
        elif decision.step:
            reclaimer = reclaim.Reclaimer(members, plan, node.journal, node.host, node.paths)
            expires = sample.time + law.tick_seconds(self._law.targets) + workers.TIME_LIMIT
            self._step = decision.step
            self._job = node.workers.submit(partial(_reclaim_unless_stale, reclaimer, decision.step, expires))
            node.offloaded += decision.step.size
        return decision.state

    def _collect(self) -> None:
        job, step, self._job, self._step = self._job, self._step, None, None
        if job is None:
            return
        self._count(busy_seconds=job.seconds)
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

    def _reading(self, node: Pass, used: usage.Usage) -> report.Reading:
        judged = not node.limits.paused
        return report.Reading(
            usage=used,
            saved=used.saved(node.host.device_ram_share),
            dropped_cache=self._law.dropped_cache,
            cold=sum(self._law.cold) if judged and self._law.cold else None,
            cold_age=self._law.cold_age.seconds,
            working_set=self._law.working_set if judged else None,
            harm=self._law.harm if judged else None,
            promotion_rate=self._law.promotion_rate if judged else None,
        )

    def _count(self, requested: int = 0, busy_seconds: float = 0, repairs: int = 0, errors: int = 0) -> None:
        old = self._counters
        self._counters = report.Counters(
            old.requested + requested, old.busy_seconds + busy_seconds, old.repairs + repairs, old.errors + errors
        )


def _reclaim_unless_stale(
    reclaimer: reclaim.Reclaimer, step: steps.Step, expires: float, stop: threading.Event
) -> steps.Outcome | None:
    """A step that waited long for a worker rests on pressure readings that no longer hold."""
    return reclaimer.run(step, stop) if time.monotonic() < expires else None
