"""Chooses the one state that a user sees for a container, in status, metrics and logs."""

import math
from typing import NamedTuple

from memoffload.control.actions import Decision, Reclaim
from memoffload.control.snapshot import Snapshot
from memoffload.states import OVER_AN_SLO, State
from memoffload.units import MIN_STEP

_LEFT_BEHIND = 0.05  # Of its anonymous memory. Less can stay for good, as a reserve among pages that are in use.
_BEFORE_FAR_MEMORY = (State.OBSERVING, *OVER_AN_SLO, State.MEMORY_LIMIT)


class Circumstances(NamedTuple):
    """What the agent knows of a container and its controller does not."""

    failed: bool = False  # This tick ended in an error.
    not_found: bool = False  # Its cgroup does not exist.
    unsupported: bool = False  # The node lacks something that all offloading needs.
    excluded: bool = False  # It is a system service that the node depends on.
    paused: bool = False
    held: bool = False  # A recall holds offloading off.
    opted_out: bool = False
    halted: bool = False  # slo.query stops offloading.
    giving_to_node: bool = False  # The node is short, and takes memory from it or keeps its swap open.
    tiers_blocked_by: State | None = None  # The node's budget that leaves it no tier.
    far_memory: State | None = None  # The far-memory placer's state, if it uses that tier.
    far_memory_crowded: bool = False  # That tier is nearly full, so zswap and swap take memory too.


_NONE = Circumstances()


def choose(decision: Decision | None, snapshot: Snapshot | None, circumstances: Circumstances = _NONE) -> State:
    """The first of these that holds is the state.

    1. The controller did not run: Failed, NotFound, Unsupported, Protected, Paused, and otherwise Pending.
    2. Offloading is held off, or the node takes memory from the container: OptedOut, Held, Halted, NodePressure.
    3. The container uses far memory: the placer's state. It is passed over for Observing, a breached SLO and
       MemoryLimit, and while a crowded far tier is being offloaded.
    4. The controller may take no step: Observing, WarmingUp, the worst breached SLO, the tightest bound.
    5. It takes a step: Offloading.
    6. One kind of memory backs off: PoorYield, then BackingOff.
    7. It has more to offload, and a budget of the node leaves it no tier: that budget's state.
    8. It has nothing to do: Offloading just after a step, WarmingUp before the first scan, HugePages, Settled.
    """
    not_run = (
        (circumstances.failed, State.FAILED),
        (circumstances.not_found, State.NOT_FOUND),
        (circumstances.unsupported, State.UNSUPPORTED),
        (circumstances.excluded, State.PROTECTED),
        (circumstances.paused, State.PAUSED),
    )
    if decision is None or snapshot is None:
        return next((state for holds, state in not_run if holds), State.PENDING)
    if circumstances.opted_out:
        return State.OPTED_OUT
    if circumstances.held or circumstances.halted:
        return State.HELD if circumstances.held else State.HALTED
    if circumstances.giving_to_node:
        return State.NODE_PRESSURE

    if decision.held_by:
        state = decision.held_by
    elif isinstance(decision.action, Reclaim):
        state = State.OFFLOADING
    else:
        state = _without_a_step(decision, snapshot)
        if circumstances.tiers_blocked_by and state in (State.OFFLOADING, State.SETTLED) and snapshot.has_more:
            state = circumstances.tiers_blocked_by

    relieves_far_memory = circumstances.far_memory_crowded and state is State.OFFLOADING
    if circumstances.far_memory and state not in _BEFORE_FAR_MEMORY and not relieves_far_memory:
        return circumstances.far_memory
    return state


def unless_more_will_leave(state: State, snapshot: Snapshot, *, has_tier: bool) -> State:
    """To the controller, Settled means that it has no step to take now. To a user it means that nothing more leaves."""
    sample = snapshot.sample
    if state is not State.SETTLED or sample is None:
        return state
    # A warm start takes only a sibling's share, and the scan that follows it can take a long cold age to finish.
    is_measuring = snapshot.in_warm_start or (snapshot.saveable is None and not snapshot.blind)
    if not is_measuring and (snapshot.saveable or 0) <= max(MIN_STEP, _LEFT_BEHIND * (sample.anon + sample.offloaded)):
        return state
    return State.WAITING if has_tier else State.NO_TIER


def end(state: State, snapshot: Snapshot, now: float) -> float | None:
    """When a state that the controller chose will end, if the clock decides that."""
    targets, (refaulted, poor_yield) = snapshot.targets, snapshot.backoffs_end
    first_scan = 0 if snapshot.blind or snapshot.has_history else targets.cold_age
    ends = {
        State.WARMING_UP: snapshot.started + max(targets.warmup, first_scan),
        State.BACKING_OFF: refaulted,
        State.POOR_YIELD: poor_yield,
    }
    return moment if now < (moment := ends.get(state, now)) < math.inf else None


def with_recall(state: State, *, recalling: bool) -> State:
    """A recall starts and ends between ticks. While it is under way, Recalling comes before every state but Failed."""
    return State.RECALLING if recalling and state is not State.FAILED else state


def _without_a_step(decision: Decision, snapshot: Snapshot) -> State:
    if decision.ends_warm_start:  # The controller has only just been given the policy's own cold age.
        return State.SETTLED if snapshot.sample and snapshot.sample.offloaded else State.WARMING_UP
    if snapshot.poor_yield:
        return State.POOR_YIELD
    if snapshot.backing_off:
        return State.BACKING_OFF
    if snapshot.recently_offloaded:
        return State.OFFLOADING
    if not (snapshot.blind or snapshot.has_history):
        return State.WARMING_UP
    return State.HUGE_PAGES if snapshot.in_huge_pages else State.SETTLED
