"""Every number that the controller decides by, apart from those that a policy sets.

Sizes are bytes. A "period" is the container's scan period: its policy's cold age, and two minutes at most.
To measure what a mechanism is worth, give `Controller` a copy in which that mechanism's number has no effect.
"""

from dataclasses import dataclass

from memoffload.ratelimit import BackoffRule
from memoffload.units import HUGE_PAGE, MIN_STEP, PAGE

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
    least_progress: float = 1 / 16
    """The share of the oldest generation that must leave in a period for the next aging to keep waiting."""
    generation_reserve: float = 0.015
    """The share of the oldest generation that stays. Emptying it makes the kernel go on into younger pages."""
    most_reaccessed: float = 1 / 2
    """The largest share of the oldest generation that is assumed to have been used since the last aging."""
    stale_step_share: float = 1 / 4
    """The share of the oldest generation that one step may take once the last aging is over a period old."""
    warm_doublings: float = 1.5
    """Memory that would be used again within this many doublings of its idle time counts as warm."""
    too_hot_share: float = 0.2
    """Memory of which more than this is used again in a period is not worth its refaults, even inside the SLO."""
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
    least_huge_burst: int = 4 * HUGE_PAGE
    """The least burst among huge pages, where one access counts as 2 MiB."""
    small_burst_budgets: float = 4
    """Refaults of this many times the SLO are a burst too, if they could recur within `rare_periods`."""
    rare_periods: float = 25
    """A breach that comes this rarely leaves 98% of minutes inside the SLO."""
    hold_to_age: float = 2
    """After a burst, the cold age is held at this many times the idle time of the memory that came back."""
    hold_cold_ages: float = 3
    """How long that hold lasts. A whole cycle of agings must fit in it, so that a scan can renew it."""
    hold_renewal_share: float = 1 / 2
    """A scan renews the hold if at least this share of the burst was used again."""
    huge_page_doubt: int = 2 * PAGE
    """Refaults a minute that are added to those seen, when judging how much of a used huge page would refault."""
    long_idle_periods: float = 8
    """Memory that has been idle this long may go to the disk although the policy prefers zswap."""

    # How much may leave: slo/step_size.py, slo/ramp.py and slo/refault_cost.py.

    setpoint_share: float = 0.8
    """The share of the refault budget that the mean, with its margin for chance, may use."""
    setpoint_deviations: float = 3
    """That margin, in standard deviations of a Poisson count."""
    most_average_budgets: float = 2
    """The cap on the moving average of refaults, so that a large burst is forgotten as fast as a small one."""
    least_step_share: float = 1 / 2
    """The share of the setpoint that the cost of one step may reach, however high the refault rate is."""
    costlier_kind_share: float = 1 / 2
    """The share of the setpoint for the kind of memory, anonymous or file, that refaults more for each byte out."""
    first_round_share: float = 1 / 16
    """The share of the candidates that the first round may take."""
    steps_per_round: int = 3
    largest_step: int = 256 * _MIB
    trial_overshoot: int = 2
    """The ceiling of a step that has no estimate of its cost, as a multiple of its size."""
    quiet_share: float = 0.25
    """Below this share of the setpoint the ramp grows by `quiet_growth` a round, and above it by `growth`."""
    quiet_growth: int = 4
    growth: int = 2
    used_round_share: float = 1 / 2
    """The ramp grows only after a round that left less than this share unused."""
    overload_cut: int = 4
    """The ramp is divided by this when refaults pass the setpoint."""
    least_worthwhile: int = 4 * MIN_STEP
    """If the whole setpoint would allow less than this, one unlucky batch breaches the SLO for almost no saving."""
    exploring_share: float = 1 / 2
    """Below this share of the setpoint, one batch is reclaimed to see whether the next pages are idler."""
    referenced_doubt: float = PAGE / 2
    """Assumed to have been referenced in a step that found nothing referenced."""

    # When to back off: slo/backoff.py.

    backoff: BackoffRule = BackoffRule()  # noqa: RUF009 (it is immutable)
    yield_sample: int = 2 * _MIB
    """The yield is judged only over this much, so that one incompressible range does not stop a container."""
    least_yield: float = 0.2
    """The share of what the kernel tried to reclaim that must have been freed."""
    poor_yield_periods: float = 2
    poor_compression_periods: float = 8
    most_ineffective: float = 0.25
    """In a breach, the share of what just left that may have come back before the whole container backs off."""
    futile_share: float = 0.75
    """A trial step has failed when this share of it comes back, even inside the SLO."""
    settled_share: float = 0.1
    """Once this share of a container is out, a failed trial is taken to mean that no cold memory is left."""
    whole_batch: float = MIN_STEP / 2
    """Refaults of this much in a minute are taken for one whole batch that came back."""
    tight_budget: int = 4 * MIN_STEP
    """With a smaller refault budget than this, a single failed trial can breach the SLO."""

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
