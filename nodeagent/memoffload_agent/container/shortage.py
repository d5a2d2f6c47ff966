"""A container's part when the node is short: what it could give, the swap that stays open, and its step."""

from collections.abc import Callable
from typing import NamedTuple

from memoffload.arbiter import pressure_reclaim
from memoffload.arbiter.pressure_reclaim import Reclaimable
from memoffload.arbiter.tier_choice import Route
from memoffload.control.actions import Step
from memoffload.tiers import Tier
from memoffload_agent.container import tier_router
from memoffload_agent.container.cgroup_settings import CgroupSettings
from memoffload_agent.container.context import TickInputs
from memoffload_agent.container.persistent_controller import PersistentController
from memoffload_agent.container.tier_plan import TierPlan


class Answer(NamedTuple):
    reclaimable: Reclaimable | None
    step: Step | None  # For the arbiter's request.
    plan: TierPlan  # The tiers that this step may use.


def keep_swap_open(inputs: TickInputs, settings: CgroupSettings, plan: TierPlan, room: int, route: Route) -> None:
    """Without open swap, a best-effort container that grows faster than steps can follow would get one killed.

    `room` is what its own bounds let leave. Swap of its own has no fence, so it is raised only if the disk is allowed.
    """
    headroom, held = 0, settings.headroom
    gives_first = inputs.node.under_pressure and not inputs.assignment.order.critical
    if gives_first and plan.tiers and plan.may_raise and (plan.disk_allowed or settings.own_swap == 0):
        tier_room = plan.swap_room if Tier.SWAP in plan.tiers and not plan.in_zram else route.room // 2
        headroom = min(room, inputs.budgets.offload_room + held, tier_room)
    if headroom or held:
        settings.keep_swap_open(tier_router.book_headroom(headroom, held, inputs.assignment, inputs.budgets))


def answer(
    inputs: TickInputs,
    controller: PersistentController,
    settings: CgroupSettings,
    plan: TierPlan,
    returned: int,
    route_for: Callable[[TierPlan], Route],
) -> Answer:
    """`returned` is what had been offloaded and is back in RAM."""
    node, order, snapshot = inputs.node, inputs.assignment.order, controller.snapshot
    node_room = inputs.budgets.offload_room + settings.headroom if plan.tiers else 0
    tier_room = route_for(plan).room
    returned = min(returned, tier_room) if order.critical else 0
    if order.critical and Tier.SWAP in plan.tiers and not plan.in_zram:
        # A shortage is no reason to put a latency-critical container on disk. Only what came back from there may
        # go there again, and only if zswap cannot take it.
        zswap_alone = Tier.ZSWAP in plan.tiers and node.host.zswap_writeback_control.available
        without_disk = plan._replace(tiers=(Tier.ZSWAP,) if zswap_alone else ())
        tier_room = route_for(without_disk).room
        plan = without_disk if tier_room else plan
    reclaimable = pressure_reclaim.reclaimable(snapshot, order, node_room, tier_room, returned)
    if inputs.request is None:
        return Answer(reclaimable, None, plan)
    step = pressure_reclaim.step(inputs.request, reclaimable, node.pressure.severity)
    controller.trace.was_asked(inputs.request, node.pressure.severity, order, node_room, tier_room, step, returned)
    return Answer(reclaimable, step, plan)
