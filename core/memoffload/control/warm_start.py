"""A new replica offloads sooner by what a sibling has found: with a short cold age, up to the sibling's share.

The warm-up and the SLOs apply as always. The warm start ends as soon as the replica looks different from its sibling.
"""

from dataclasses import replace

from memoffload.control import visible_state
from memoffload.control.actions import Decision
from memoffload.control.observations import Sample
from memoffload.control.parameters import Parameters
from memoffload.control.snapshot import Snapshot
from memoffload.profiles import SiblingProfile, warm_start_cold_age
from memoffload.states import OVER_AN_SLO, State
from memoffload.targets import Targets

_ON_COURSE = (State.WARMING_UP, State.OFFLOADING, State.SETTLED)
# A program that is still loading is small and may stall, so these do not count until something has been offloaded.
_LOADING = (State.MIN_RESIDENT, State.MAX_OFFLOAD, *OVER_AN_SLO)


def targets(profile: SiblingProfile, of_policy: Targets) -> Targets:
    cold_age = warm_start_cold_age(of_policy.cold_age, of_policy.warmup)
    return replace(of_policy, cold_age=cold_age, max_offload=min(of_policy.max_offload, profile.offloaded))


def goes_on(
    profile: SiblingProfile,
    of_policy: Targets,
    sample: Sample,
    decision: Decision,
    snapshot: Snapshot,
    parameters: Parameters,
) -> bool:
    state = visible_state.choose(decision, snapshot)
    on_course = state in _ON_COURSE or (state in _LOADING and not sample.offloaded)
    # If more looks idle than the sibling found cold, some of it is used on a period, and nothing tells which part.
    idle = sample.offloaded + (snapshot.cold.anon if snapshot.cold else 0)
    alike = idle <= (profile.idle + parameters.sibling_tolerance) * (sample.anon + sample.offloaded)
    in_time = sample.time - snapshot.started < of_policy.warmup + of_policy.cold_age
    worthwhile = profile.offloaded > parameters.sibling_tolerance
    return worthwhile and alike and in_time and on_course and not snapshot.blind
