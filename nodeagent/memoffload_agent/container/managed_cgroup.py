"""The tick of a container whose cgroup has been found: observe, decide, act, report."""

import logging
import time
from dataclasses import dataclass
from typing import NamedTuple

from memoffload.api.policy import Mode
from memoffload.arbiter import pressure_reclaim
from memoffload.arbiter.pressure_reclaim import Reclaimable, ReclaimRequest
from memoffload.arbiter.tier_choice import Route
from memoffload.control import visible_state
from memoffload.control.actions import Action, Decision, Outcome, Reclaim, Step
from memoffload.control.observations import Memory, NodeConstraints, Sample, Tick
from memoffload.control.visible_state import Circumstances
from memoffload.targets import Targets
from memoffload.tiers import Tier
from memoffload.units import MIN_STEP
from memoffload_agent.assignments import Assignment
from memoffload_agent.container import readings, tier_router
from memoffload_agent.container.actuators import ACTUATORS
from memoffload_agent.container.actuators.actuator import ActionContext
from memoffload_agent.container.cgroup_settings import CgroupSettings
from memoffload_agent.container.context import NodeBudgets, NodeFacts, Services
from memoffload_agent.container.far_memory import FarMemoryHandle
from memoffload_agent.container.idleness import IdlenessReader
from memoffload_agent.container.job import ContainerJob
from memoffload_agent.container.persistent_controller import PersistentController
from memoffload_agent.container.tier_plan import TierPlan
from memoffload_agent.kernel import files, usage
from memoffload_agent.kernel.cgroup import Cgroup
from memoffload_agent.report import ContainerReport, FinishedStep

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TickInputs:
    assignment: Assignment
    node: NodeFacts
    budgets: NodeBudgets
    request: ReclaimRequest | None  # What the arbiter asks of this container because the node is short.

    @property
    def enforce(self) -> bool:
        return self.assignment.settings.mode is Mode.ENFORCE and not self.node.limits.paused


class _Observed(NamedTuple):
    members: list[Cgroup]
    plan: TierPlan
    route: Route  # Where a page would go now. Each step is routed again, for its own size.
    used: usage.Usage
    sample: Sample


class _Chosen(NamedTuple):
    decision: Decision  # The controller's.
    action: Action | None  # That decision's action, or the arbiter's step in its place.
    plan: TierPlan  # The tiers that this action may use.
    urgent: bool = False


class ManagedCgroup:
    """It lasts as long as the cgroup does. A container that restarts in a new cgroup gets a new one."""

    def __init__(
        self, cgroup: Cgroup, assignment: Assignment, targets: Targets, job: ContainerJob, services: Services
    ) -> None:
        self.cgroup, self._job, self._services = cgroup, job, services
        self.controller = PersistentController(cgroup, str(assignment.names), targets, assignment.sibling, services)
        self.settings = CgroupSettings(services.journal)
        self.router = tier_router.TierRouter()
        self.far_memory = FarMemoryHandle(assignment.sibling if self.controller.snapshot.in_warm_start else None)
        self.offloaded = 0
        self.reclaimable: Reclaimable | None = None  # What it could give if the node ran short.
        self.protected: dict[str, int] = {}  # What its cgroups need in RAM, by path.
        self.last_step: FinishedStep | None = None
        self.last_seen = services.clock()
        self._idleness = IdlenessReader()
        self._chosen: _Chosen | None = None

    def tick(self, inputs: TickInputs) -> ContainerReport:
        observed = self._observe(inputs)
        if inputs.node.limits.paused:
            self.controller.refresh(observed.sample.time)
            return self._report(inputs, observed, None)
        if not (self._chosen and self._job.unfinished):  # The controller is not asked while its last action goes on.
            self._chosen = self._decide(inputs, observed)
            self._act(inputs, observed, self._chosen)
        return self._report(inputs, observed, self._chosen)

    def learn(self, step: Step, outcome: Outcome, now: float) -> None:
        log.debug("/%s: %s gave %s, from %s", self.cgroup.path, step, outcome, self.controller.snapshot.cold)
        self.controller.learn(step, outcome, now)
        if outcome.moved:
            self.last_step = FinishedStep(time.time(), outcome, step.urgent)

    def stop_enforcing(self) -> None:
        """It cannot fail. The loop's pass then restores the settings, and far memory's worker promotes the pages."""
        self.settings.release()
        self.far_memory.withdraw()
        self.protected = {}

    def _observe(self, inputs: TickInputs) -> _Observed:
        """Puts the settings right before it samples, so that they hold even if the container cannot be read."""
        assignment, node, clock = inputs.assignment, inputs.node, self._services.clock
        members = self.cgroup.members()
        self.last_seen = clock()
        plan = node.planner.plan(members, assignment.settings.tiers)
        route = self._route(inputs, plan, node.pressure.need)
        self.settings.hold(members, plan if inputs.enforce else None, route.tiers)
        self._job.raise_if_failed()

        used = usage.read(self.cgroup)
        if used.anon + used.file > node.host.memory:
            raise files.KernelError(f"memory.stat of /{self.cgroup.path} claims more memory than the node has")
        self.offloaded = used.offloaded
        sample = usage.sample(members, used, clock())
        self.router.observe(used, sample)
        if plan.far and not node.limits.paused:
            inside_slo = self.controller.snapshot.inside_slo
            self.far_memory.update(members, assignment, node, enforce=inputs.enforce, inside_slo=inside_slo)
        else:
            self.far_memory.withdraw()
        return _Observed(members, plan, route, used, sample)

    def _decide(self, inputs: TickInputs, observed: _Observed) -> _Chosen:
        node, plan, route = inputs.node, observed.plan, observed.route
        wanted = self.controller.wants_readings(observed.sample.time)
        idle = self._idleness.read(observed.members, node, wanted=wanted and not self.far_memory.scanning_pages)
        constraints = NodeConstraints(
            enforce=inputs.enforce,
            anon=bool(route.tiers) and not self.far_memory.is_enough,
            node_room=inputs.budgets.offload_room,
            disk_behind_zswap=len(plan.tiers) == 2 and Tier.ZSWAP in route.tiers,
            page_ages=self._idleness.has_page_ages(node),
            aging=inputs.budgets.aging_cpu.open and inputs.request is None,
            under_pressure=node.under_pressure,
        )
        decision = self.controller.decide(Tick(observed.sample, idle, constraints), wanted)
        if inputs.enforce:
            step, pressure_plan = self._answer_pressure(inputs, observed)
            if step:
                # The controller expects the result of a measurement, so that goes ahead. The arbiter will ask again.
                measures = decision.action is not None and not isinstance(decision.action, Reclaim)
                return _Chosen(decision, decision.action if measures else step, pressure_plan, urgent=True)
        return _Chosen(decision, decision.action, plan)

    def _answer_pressure(self, inputs: TickInputs, observed: _Observed) -> tuple[Step | None, TierPlan]:
        """Works out what it could give in a shortage. Returns the step for the arbiter's request, and its tiers."""
        node, budgets, order = inputs.node, inputs.budgets, inputs.assignment.order
        plan, route, snapshot, held = observed.plan, observed.route, self.controller.snapshot, self.settings.headroom
        node_room = budgets.offload_room + held if plan.tiers else 0
        headroom = 0
        if order.critical and Tier.SWAP in plan.tiers:
            # A shortage is no reason to put a latency-critical container on disk.
            zswap_alone = Tier.ZSWAP in plan.tiers and node.host.zswap_writeback_control.available
            plan = plan._replace(tiers=(Tier.ZSWAP,) if zswap_alone else ())
            route = self._route(inputs, plan, MIN_STEP)
        elif node.under_pressure and not order.critical and node.limits.override_swap_limit:
            # With swap closed, a container that grows faster than steps can follow would have the kernel kill one.
            headroom = min(snapshot.room(node_room), plan.swap_room if Tier.SWAP in plan.tiers else route.room // 2)
        if headroom or held:
            self.settings.keep_swap_open(tier_router.book_headroom(headroom, held, inputs.assignment, budgets))
        self.reclaimable = pressure_reclaim.reclaimable(snapshot, order, node_room, route.room)
        if inputs.request is None:
            return None, plan
        step = pressure_reclaim.step(inputs.request, self.reclaimable, node.pressure.severity)
        self.controller.trace.was_asked(inputs.request, node.pressure.severity, order, node_room, route.room, step)
        return step, plan

    def _act(self, inputs: TickInputs, observed: _Observed, chosen: _Chosen) -> None:
        action, snapshot = chosen.action, self.controller.snapshot
        if action is None:
            return
        lruvecs, paths = self._idleness.lruvecs, self._services.paths
        context = ActionContext(observed.members, self.settings, chosen.plan, (), inputs.node.host, paths, lruvecs)
        if not isinstance(action, Reclaim):
            self._job.start(action, ACTUATORS[type(action)](action, context))
            return
        route = self._route(inputs, chosen.plan, action.size)
        if action.memory is Memory.ANON:
            if not route.tiers:
                return
            action = self.router.admit(action, route, inputs.assignment, inputs.budgets)
            inputs.budgets.offload_room -= action.size
        context = context._replace(route=route.tiers, lruvecs=() if snapshot.blind else lruvecs)
        self._job.start(action, ACTUATORS[type(action)](action, context), valid_for=snapshot.tick_seconds)

    def _report(self, inputs: TickInputs, observed: _Observed, chosen: _Chosen | None) -> ContainerReport:
        """`chosen` is None while paused."""
        assignment, host, far_memory = inputs.assignment, inputs.node.host, self.far_memory
        members, plan, route, used, sample = observed
        snapshot = self.controller.snapshot
        circumstances = Circumstances(
            paused=chosen is None,
            giving_to_node=bool(self.settings.headroom or (chosen and chosen.urgent)),
            tiers_blocked_by=route.blocked_by,
            far_memory=far_memory.state,
            far_memory_crowded=far_memory.crowded,
        )
        state = visible_state.choose(chosen.decision if chosen else None, snapshot, circumstances)

        if chosen:
            # With no tier open yet, the tiers that the policy asks for show what setting one up would gain.
            saving_in = route.tiers or plan.tiers or assignment.settings.tiers
            reading = readings.active(used, snapshot, self.router.latency, saving_in, host.device_ram_share)
        else:
            reading = readings.paused(used, snapshot, host.device_ram_share)
        peak_usage = self.controller.peak_usage(sample.time, enforced=assignment.settings.mode is Mode.ENFORCE)
        reading = readings.with_need(reading, snapshot, peak_usage, sample.time)
        reading = far_memory.add_to(reading, self.cgroup, host.topology)
        if inputs.enforce:
            reading = readings.with_profile(reading, snapshot)
            in_use = snapshot.working_set + snapshot.cache_in_use + used.unreclaimable
            self.protected = {each.path: in_use for each in members if assignment.order.critical}
        self.controller.save_if_due(sample.time)
        tiers = (Tier.FAR_MEMORY, *route.tiers) if far_memory.in_use else route.tiers
        return ContainerReport(assignment, state, far_memory.problem or plan.problem, tiers, reading)

    def _route(self, inputs: TickInputs, plan: TierPlan, size: int) -> Route:
        snapshot = self.controller.snapshot
        return self.router.route(plan.tiers, size, snapshot, inputs.assignment, inputs.node, inputs.budgets)
