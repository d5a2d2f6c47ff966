"""Every number that the controller decides by, apart from those that a policy sets.

Sizes are bytes. A "period" is the container's scan period: its policy's cold age, and two minutes at most.
To measure what a mechanism is worth, give `Controller` a copy in which that mechanism's number has no effect.
"""

from dataclasses import dataclass

from memoffload.ratelimit import BackoffRule
from memoffload.units import DAY, MIN_STEP

_MIB = 1 << 20


@dataclass(frozen=True, slots=True)
class Parameters:
    # When to sample: controller.py.

    longest_tick: float = 6.0
    """Seconds between samples while a container is offloaded. It is the interval of Meta's TMO."""
    shortest_tick: float = 1.0
    ticks_per_cold_age: int = 20
    """A short cold age shortens the tick, so that this many fit in it."""
    round_periods: float = 1 / 4
    """The length of a round. The bytes that may be reclaimed are set once a round."""
    restart_warmup_periods: float = 1 / 2
    """How long a new agent watches the refaults of memory that is already out, before it reclaims more."""
    longest_sample_gap: float = 180.0
    """After more seconds than this without a sample, as in a pause, the refaults in between are not counted. They
    would all count as one minute's, and be taken for a burst."""
    least_working_set: int = 16 * _MIB
    """With a smaller one, a single refault would breach the SLO of a container that is almost wholly idle."""

    # When to age the MGLRU, and how to read it: sources/aging.py and sources/mglru.py.

    nearly: float = 0.9
    """An interval that is this share of the one asked for counts as that interval."""
    too_late: float = 1.5
    """An interval that is this many times the one asked for no longer counts as that interval."""
    aging_lead: float = 0.05
    """The share of an interval by which an aging is due early, so that waiting for a tick does not stretch it."""
    aging_duration_periods: float = 1 / 5
    """Generations born this close together count as one aging, since NUMA nodes are aged one after another."""
    first_short_interval: float = 1 / 2
    """The share of its usual length that the first short interval has, because the first step waits for it."""
    most_kernel_agings: int = 2
    """After the kernel has aged a container by itself this often in a row, its generations are not trusted."""
    stat_noise: int = 4 * _MIB
    """memory.stat lags by less than this, so a larger fall means that the container has freed memory."""
    longest_aging_delay_periods: float = 8
    """How long an aging may wait for reclaim to finish with the oldest generation."""
    least_progress: float = 1 / 32
    """The share of the oldest generation that must leave in a period for the next aging to keep waiting."""
    generation_reserve: float = 0.015
    """The share of the oldest generation that stays. Emptying it makes the kernel go on into younger pages."""
    least_gain: float = 1 / 16
    """Where one batch could breach the SLO, all of that generation stays if it is under this share of what is out."""
    least_referenced_periods: float = 1 / 2
    """How long after an aging the pages that reclaim finds referenced start to tell how often pages are used."""

    # Reclaim without page ages: sources/blind.py.

    blind_budget_share: float = 1 / 2
    """The share of the SLO that is used, because all resident memory has to stand in for the working set."""
    blind_scan_share: float = 1 / 4
    """The share of a kind of memory that reclaim may scan before it waits for accessed bits to be set again."""
    least_blind_scan: int = 8 * MIN_STEP
    counted_cold_reserve: float = 0.05
    """The share of the memory that accessed bits show to be cold which stays in RAM."""

    # The cold age: idle/estimator.py, idle/cold_age.py and idle/age_buckets.py.

    most_age_buckets: int = 24
    history_step_periods: float = 1 / 2
    """How often the cold age that would have been best is added to the history."""
    burst_share: float = 0.05
    """When this share of the working set is used again at once, that is a pattern to learn and not chance."""
    burst_idle_share: float = 1 / 5
    """A burst that a scan sees in RAM must also be this share of the idle memory."""
    small_burst_budgets: float = 4
    """Refaults of this many times the SLO are a burst too, if they could recur within `rare_periods`."""
    rare_periods: float = 25
    """A breach that comes this rarely leaves 98% of minutes inside the SLO."""
    hold_to_age: float = 2
    """After a burst, the cold age is held at this many times the idle time of the memory that came back."""
    failed_hold_to_age: float = 8
    """The same if it refaults in spite of a hold. No aging sees what a forked child reads, so only waiting helps."""
    longest_period: float = 1.1 * DAY
    """Memory that comes back after longer than this sets no hold."""
    hold_cold_ages: float = 3
    """How long that hold lasts. A whole cycle of agings must fit in it, so that a scan can renew it."""
    hold_renewal_share: float = 1 / 2
    """A scan renews the hold if at least this share of the burst was used again."""
    long_idle_periods: float = 8
    """Memory that has been idle this long may go to the disk although the policy prefers zswap."""

    # How much may leave: slo/step_size.py and slo/refault_cost.py.

    setpoint_share: float = 0.8
    """The share of the refault budget that the mean, with its margin for chance, may use."""
    setpoint_deviations: float = 3
    """That margin, in standard deviations of a Poisson count."""
    average_periods: float = 1 / 2
    """The time constant of the moving average of refaults. Blind steps have nothing else to go by, and get a period."""
    first_round_share: float = 1 / 16
    """The share of the candidates that the first round may take."""
    steps_per_round: int = 3
    largest_step: int = 256 * _MIB
    trial_overshoot: int = 2
    """The ceiling of a step that has no estimate of its cost, as a multiple of its size."""
    growth: int = 4
    """Each round may be this many times the last."""
    used_round_share: float = 1 / 2
    """The ramp grows only after a round that left less than this share unused."""
    warmer_than_average: float = 2
    """Pages that are used this many times as often as their generation's average must have idler ones behind them."""
    pass_over_share: float = 1 / 64
    """The share of the oldest generation that one step passes over. As much idle memory may be passed over too."""

    # Huge pages: huge_pages.py.

    least_huge_share: float = 0.1
    """With less of a container's anonymous memory in huge pages, none is split."""
    split_group: int = 8
    """This many neighbouring huge pages are judged by one of them."""
    trial_periods: float = 1 / 5
    """How long a trial page must have stayed out for the neighbours to be split."""
    most_trial_pages: int = 8
    """After this many have come back, a huge page is taken to be in use throughout."""

    # When to back off: slo/backoff.py.

    backoff: BackoffRule = BackoffRule()  # noqa: RUF009 (it is immutable)
    yield_sample: int = 2 * _MIB
    """The yield is judged only over this much, so that one incompressible range does not stop a container."""
    least_yield: float = 0.2
    """The share of what the kernel tried to reclaim that must have been freed."""
    ineffective_share: float = 1 / 32
    """A breach sets a back-off only if this share of what lately left has come back."""
    refaulted_periods: float = 1
    """This and the next two are the first length of each back-off."""
    poor_yield_periods: float = 2
    poor_compression_periods: float = 8

    # File cache: file_cache.py.

    cache_hold_periods: float = 30
    """How long cache that was found to be in use is left alone, at least."""
    cache_hold_to_absence: float = 3
    """Cache that was read back is left alone for this many times as long as it had been out of RAM."""

    # A new replica: warm_start.py.

    sibling_tolerance: float = 0.05
    """The share of its memory by which a new replica may look idler than its sibling."""
    loading_growth: float = 0.25
    """A new replica that grows by this share within a cold age is still loading, and keeps its warm start."""
    sibling_history_periods: float = 2
    """How much history the sibling's cold age counts for. The default percentile heeds it twenty times as long."""


DEFAULTS = Parameters()
