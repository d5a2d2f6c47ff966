"""One managed container: sample, decide, act."""

import logging
import math
import time

from memoffload.api import policy, settings
from memoffload.arbiter import relief, routing
from memoffload.control import heritage, inputs, law, learnt, steps
from memoffload.control.steps import Memory
from memoffload.rightsizing.peak_usage import PeakUsage
from memoffload.states import State
from memoffload.targets import Targets
from memoffload.tiers import Tier
from memoffload.units import MIN_STEP
from memoffload_agent import errand, outlet, placement, readings, reclaim, report
from memoffload_agent.far import seat
from memoffload_agent.kernel import cgroup as cgroup_
from memoffload_agent.kernel import files, lru_gen, usage
from memoffload_agent.node_view import NodeView
from memoffload_agent.state import checkpoints
from memoffload_agent.state import journal as journal_

log = logging.getLogger(__name__)
_RESTART_GRACE = 60.0
_SAVE_PERIOD = 600.0
_WHILE_LENT = 1.0
_NO_CONTAINER = "its cgroup is not on this node; a sandboxed pod (gVisor, Kata) has none, so opt it out"
_NO_CGROUP = "there is no such cgroup on this node; check its path, or narrow the policy's nodeSelector"
Members = list[cgroup_.Cgroup]


class Container:
    def __init__(self, target: report.Target, limits: settings.Limits) -> None:
        self.target, self._limits = target, limits
        self.report = report.ContainerReport(target, State.PENDING)
        self.due = -math.inf
        self.last_served = -math.inf
        self.errand, self.outlet, self.seat = errand.Errand(), outlet.Outlet(), seat.Seat()
        self.inodes: set[int] = set()  # Whose settings we hold.
        self.offer: relief.Offer | None = None  # What it could give in a shortage.
        self.protected: dict[str, int] = {}  # What its cgroups need in RAM, by path.
        self._law = law.Law(target.settings.targets(limits))
        self._head_start: heritage.HeadStart | None = None
        self._cgroup: cgroup_.Cgroup | None = None
        self._last_seen = time.monotonic()
        self._fences: list[tuple[cgroup_.Cgroup, str]] = []
        self._has_ages = True
        self._need: PeakUsage | None = None
        self._last_step: report.LastStep | None = None
        self._last_offloaded = 0
        self._saved: tuple[float, object] = (time.monotonic(), learnt.gist(self._law))

    @property
    def offloaded(self) -> int:
        return self._last_offloaded + self.outlet.lent + (self.errand.step.size if self.errand.step else 0)

    @property
    def coming(self) -> int:
        """The anonymous memory that it may yet offload. Until it has been measured, that is all that may leave."""
        sample, heat = self._law.latest, self._law.temperature
        cold = self._law.cold or (heat.pool if heat.surveys else None)
        if sample is None or self.offer is None or self._law.probing or Tier.ZSWAP not in self.target.settings.tiers:
            return 0
        return min(self._law.room(sample, sample.resident), cold.anon if cold else sample.anon)

    @property
    def _usual(self) -> Targets:
        return self.target.settings.targets(self._limits)

    @property
    def path(self) -> str | None:
        return self._cgroup.path if self._cgroup else None

    def retarget(self, target: report.Target, limits: settings.Limits) -> None:
        if (target, limits) != (self.target, self._limits):
            self.target, self._limits, self.due = target, limits, -math.inf
            self._law.retarget(self._head_start.targets(self._usual) if self._head_start else self._usual)
            self.errand.interrupt()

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

    def save(self, store: checkpoints.CheckpointStore) -> None:
        if self._cgroup and math.isfinite(self._law.started):
            store.save(self._cgroup, learnt.export(self._law, self._need))
        self._saved = time.monotonic(), learnt.gist(self._law)

    def tick(self, node: NodeView, demand: relief.Demand | None = None) -> None:
        """Never raises: whatever goes wrong is this container's state, and no other's."""
        wake, self._fences, self.offer = time.monotonic(), [], None
        interval = law.tick_seconds(self._law.targets)
        try:
            result = self._tick(node, demand)
            if self.outlet.lent:
                interval = _WHILE_LENT
            elif not (node.alert or self.seat.wish):
                wake = max(wake, self._law.next_sample)
        except files.GoneError:
            result = self.report if self._cgroup and self._cgroup.exists else self._lose()  # It may be only a child.
        except Exception as error:
            expected = isinstance(error, files.KernelError | journal_.JournalError)
            if not expected and self.report.problem != repr(error):
                log.exception("%s: unexpected failure", self.target.names)
            self.errand.count(errors=1)
            self.outlet.recall(node.journal)
            self.seat.hold()
            result = report.ContainerReport(self.target, State.FAILED, str(error) if expected else repr(error))
        if (result.state, result.problem) != (self.report.state, self.report.problem):
            level, detail = (logging.WARNING, f": {result.problem}") if result.problem else (logging.INFO, "")
            log.log(level, "%s is %s%s", self.target.names, result.state, detail)
        self.report = result._replace(counters=self.errand.counters, last_step=self._last_step)
        self.due = (wake // interval + 1) * interval  # On a shared beat, so that passes are few.

    def _let_go(self) -> None:
        """The loop then restores its settings."""
        self.inodes, self.protected, self.outlet.lent = set(), {}, 0
        self.seat.leave()

    def _lose(self) -> report.ContainerReport:
        self._let_go()
        self._cgroup, self._last_offloaded = None, 0
        self._need = self._last_step = self._head_start = self.seat.heritage = None
        self._law, self.outlet = law.Law(self._usual), outlet.Outlet()
        problem = _NO_CGROUP if isinstance(self.target.where, str) else _NO_CONTAINER
        lost = time.monotonic() - self._last_seen > _RESTART_GRACE
        return report.ContainerReport(self.target, State.NOT_FOUND, problem if lost else None)

    def _tick(self, node: NodeView, demand: relief.Demand | None) -> report.ContainerReport:
        if done := self.errand.collect(node):
            self.last_served = time.monotonic()
            log.debug("%s: %s gave %s, from %s", self.target.names, *done, self._law.cold)
            self._law.record(*done, self.last_served)
            if done.outcome.anon_moved or done.outcome.file_dropped:
                self._last_step = report.LastStep(time.time(), done.outcome, done.step.urgent)
        if self.errand.step is None:
            self.outlet.step_ended()
        enforce = self.target.settings.mode is policy.Mode.ENFORCE and not node.limits.paused
        impasse = placement.impasse(node.host, node.limits, self.target.settings.tiers, enforce=enforce)
        refusal = self.target.refusal
        if impasse or refusal or not enforce:
            self._let_go()  # Whatever fails below.
        if impasse:
            return report.ContainerReport(self.target, State.UNSUPPORTED, impasse)
        if refusal:
            return report.ContainerReport(self.target, State.PROTECTED, refusal)
        members = self._find(node).members()
        self._last_seen = time.monotonic()
        plan = node.planner.plan(members, self.target.settings.tiers)
        route = self._route(plan, node, node.shortage.need)
        self._hold(members, plan.at_rest(route.tiers) if enforce else None, node)
        used, sample = self._sample(members, node)
        if plan.far and not node.limits.paused:
            self.seat.take(members, self.target, self._law, node, enforce=enforce)
        else:
            self.seat.leave()
        if node.limits.paused:
            state, reading = State.PAUSED, readings.unjudged(used, self._law, node.host.device_ram_share)
        else:
            state = self.seat.state(self._decide(node, members, plan, route, sample, demand, enforce=enforce))
            # With no tier open yet, what the policy asks for shows what setting one up would gain.
            tiers = route.tiers or plan.tiers or self.target.settings.tiers
            reading = readings.judged(used, self._law, self.outlet.costs, tiers, node.host.device_ram_share)
        reading = readings.with_need(reading, self._law, self._history(sample.time), sample.time)
        reading = self.seat.add_to(reading, members[0], node.host.topology)
        if self._head_start:  # Its thresholds are not the policy's, and would mislead the autotuner.
            reading = reading._replace(idle=(), promotions=(), ceiling=None)
        elif enforce:
            reading = readings.with_heritage(reading, self._law, sample.time)
        if enforce:
            in_use = self._law.working_set + self._law.cache.in_use(sample.time) + used.unreclaimable
            self.protected = dict.fromkeys((each.path for each in members), in_use) if self.target.rank.critical else {}
        if sample.time > self._saved[0] + _SAVE_PERIOD or learnt.gist(self._law) != self._saved[1]:
            self.save(node.lessons)
        tiers = (Tier.FAR_MEMORY, *route.tiers) if self.seat.in_use else route.tiers
        return report.ContainerReport(self.target, state, self.seat.problem or plan.problem, tiers, reading)

    def _history(self, now: float) -> PeakUsage:
        enforced = self.target.settings.mode is policy.Mode.ENFORCE
        if self._need is None or self._need.enforced != enforced:
            self._need = PeakUsage.begin(self._usual, now, enforced=enforced)
        return self._need

    def _find(self, node: NodeView) -> cgroup_.Cgroup:
        if self._cgroup is None:
            where = self.target.where
            path = where if isinstance(where, str) else node.containers.get(where)
            if path is None:
                raise files.GoneError
            self._cgroup = node.cgroups.open(path).claim()
            if earlier := node.lessons.load(self._cgroup):
                self._law, self._need = learnt.resume(self._law.targets, earlier), earlier.need
            elif inherited := self.target.heritage:
                self._head_start, self.seat.heritage = heritage.HeadStart(inherited), inherited
                self._law.retarget(self._head_start.targets(self._law.targets))
        return self._cgroup

    def _route(self, plan: placement.Plan, node: NodeView, size: int) -> routing.Route:
        return self.outlet.route(plan, self._law, node, size, self.target)

    def _hold(self, members: Members, plan: placement.Plan | None, node: NodeView) -> None:
        if plan is None:
            placement.hold(members, placement.NOTHING, node.journal)  # Here a failure becomes its state.
            return
        self.inodes = {member.inode for member in members}
        if repairs := placement.hold(members, plan._replace(standing_loan=self.outlet.lent > 0), node.journal):
            self.errand.count(repairs=repairs)
        self._fences = [(each, knob) for each in members for knob in plan.fences if each.has(knob)]

    def _sample(self, members: Members, node: NodeView) -> tuple[usage.Usage, inputs.Sample]:
        self.errand.raise_if_failed()
        used = usage.read(cgroup := members[0])
        if used.anon + used.file > node.host.memory:
            raise files.KernelError(f"memory.stat of /{cgroup.path} claims more memory than the node has")
        self._last_offloaded = used.offloaded
        sample = usage.sample(members, used, time.monotonic())
        self.outlet.observe(used, sample)
        return used, sample

    def _decide(
        self,
        node: NodeView,
        members: Members,
        plan: placement.Plan,
        route: routing.Route,
        sample: inputs.Sample,
        demand: relief.Demand | None,
        *,
        enforce: bool,
    ) -> State:
        lruvecs, ages = [], None
        if node.host.page_ages.available and not self.seat.sieving and self._law.wants_ages(sample.time):
            lruvecs = node.page_ages.lruvecs(member.path for member in members)
            ages, self._has_ages = node.page_ages.ages(lruvecs) or None, bool(lruvecs)
        permit = inputs.Permit(
            enforce=enforce,
            anon=bool(route.tiers) and not self.seat.is_enough,
            node_room=node.room,
            disk_behind_zswap=len(plan.tiers) == 2 and Tier.ZSWAP in route.tiers,
            page_ages=node.host.page_ages.available and self._has_ages,
            aging=node.aging.open and demand is None,
            file=self._head_start is None,
        )
        decision = self._law.decide(sample, ages, permit)
        state = State.NODE_PRESSURE if node.alert else decision.state  # A sibling's share must not cap relief.
        if self._head_start and (last := self._head_start.end(self._law, state, sample, self._usual)):
            self._head_start, decision = None, last
        step = decision.step
        if enforce:
            in_shortage = self._prepare_for_shortage(node, members, plan, route, sample)
            if demand and self.offer and (urgent := relief.step(demand, self.offer, node.shortage.severity)):
                step, plan = urgent, in_shortage
        if decision.age:
            self.errand.age(node, lruvecs)
        elif step:
            self._start(step, node, members, plan, [] if self._law.probing else lruvecs)
        if self.outlet.lent or (step and step.urgent):
            return State.NODE_PRESSURE
        free_to_go = decision.state in (State.SETTLED, State.OFFLOADING) and not step
        return route.obstacle if route.obstacle and free_to_go and self._law.has_more(sample.time) else decision.state

    def _prepare_for_shortage(
        self, node: NodeView, members: Members, plan: placement.Plan, route: routing.Route, sample: inputs.Sample
    ) -> placement.Plan:
        """Renews its offer and its loan. Returns the plan by which it would give."""
        rank, room = self.target.rank, self._law.room(sample, node.room + self.outlet.lent) if plan.tiers else 0
        loan = 0
        if rank.critical and Tier.SWAP in plan.tiers:  # A shortage is no reason to put it on disk.
            fenced = Tier.ZSWAP in plan.tiers and node.host.zswap_writeback_control.available
            plan = plan._replace(tiers=(Tier.ZSWAP,) if fenced else ())
            route = self._route(plan, node, MIN_STEP)
        elif node.alert and not rank.critical and node.limits.override_swap_limit:
            loan = min(room, plan.swap_room if Tier.SWAP in plan.tiers else route.room // 2)
        if loan or self.outlet.lent:
            self.outlet.lend(members, loan, node, self.target)
        self.offer = relief.offer(self._law, rank, route, room, sample.time)
        return plan

    def _start(
        self, step: steps.Step, node: NodeView, members: Members, plan: placement.Plan, lruvecs: list[lru_gen.Lruvec]
    ) -> None:
        route = self._route(plan, node, step.size)
        if step.memory is Memory.ANON:
            if not route.tiers:
                return
            step = self.outlet.admit(step, route, node, self.target)
        plan = plan._replace(standing_loan=self.outlet.lent > 0).for_step(route.tiers)
        reclaimer = reclaim.Reclaimer(members, plan, node.journal, node.host, node.paths, lruvecs)
        self.errand.reclaim(node, reclaimer, step, law.tick_seconds(self._law.targets))
