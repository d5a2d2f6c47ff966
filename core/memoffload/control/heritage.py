"""What a new replica takes over from a sibling, and the head start that this gives it on the tiers that fault."""

from dataclasses import replace

from memoffload.control import inputs
from memoffload.control import law as law_
from memoffload.control.steps import Decision
from memoffload.profiles import SiblingProfile, warm_start_cold_age
from memoffload.states import OVER_AN_SLO, State
from memoffload.targets import Targets

_SOONER = 4
_LEAST_COLD_AGE = 2.0
_ALIKE = 0.05
_SEED = 2  # Base periods of history, which the default percentile heeds for twenty times as long.
_ON_COURSE = (State.WARMING_UP, State.OFFLOADING, State.SETTLED)
# A program that is still loading is small, and may stall.
_LOADING = (State.MIN_RESIDENT, State.MAX_OFFLOAD, *OVER_AN_SLO)


class HeadStart:
    """The law runs with a short cold age, up to the sibling's share. The warm-up and the SLOs hold as always."""

    def __init__(self, heritage: SiblingProfile) -> None:
        self._heritage = heritage

    def targets(self, usual: Targets) -> Targets:
        share = min(usual.max_offload, self._heritage.offloaded)
        return replace(usual, cold_age=warm_start_cold_age(usual.cold_age, usual.warmup), max_offload=share)

    def end(self, law: law_.Law, state: State, sample: inputs.Sample, usual: Targets) -> Decision | None:
        """None while it goes on. Otherwise the law has its usual targets again, and this replaces its decision."""
        # If more looks idle than the sibling found cold, some of it returns on a period, and nothing tells which.
        idle = sample.offloaded + (law.cold.anon if law.cold else 0)
        alike = idle <= (self._heritage.idle + _ALIKE) * (sample.anon + sample.offloaded)
        in_time = sample.time - law.started < usual.warmup + usual.cold_age
        on_course = state in _ON_COURSE or (state in _LOADING and not sample.offloaded)
        if self._heritage.offloaded > _ALIKE and alike and in_time and on_course and not law.probing:
            return None
        law.retarget(usual)
        law.next_sample = sample.time
        if self._heritage.cold_age > usual.cold_age:
            law.temperature.history.add(self._heritage.cold_age, round(_SEED * usual.base))
        return Decision(State.SETTLED if sample.offloaded else State.WARMING_UP)
