"""Turns the kernel's figures and the law's into what is reported."""

from collections.abc import Sequence

from memoffload.arbiter import fault_costs
from memoffload.control import law as law_
from memoffload.profiles import SiblingProfile
from memoffload.rightsizing.peak_usage import PeakUsage
from memoffload.tiers import SWAP_TIERS, Tier
from memoffload_agent import report
from memoffload_agent.kernel import usage


def unjudged(used: usage.Usage, law: law_.Law, device_ram_share: float) -> report.Reading:
    """For a paused container, which the law is not shown."""
    return report.Reading(used, used.saved(device_ram_share), law.cache.dropped, law.temperature.cold_age)


def judged(
    used: usage.Usage, law: law_.Law, costs: fault_costs.FaultCosts, tiers: Sequence[Tier], device_ram_share: float
) -> report.Reading:
    heat, saveable, sample = law.temperature, law.saveable(), law.latest
    saving_ratio = _yield(used, tiers, device_ram_share)
    return report.Reading(
        usage=used,
        saved=used.saved(device_ram_share),
        dropped_cache=law.cache.dropped,
        cold_age=heat.cold_age,
        cold=sum(law.cold) if law.cold else None,
        saveable=None if saveable is None else int(saveable * saving_ratio),
        working_set=law.working_set,
        harm=law.harm,
        promotion_rate=law.promotion_rate,
        ineffective=law.setbacks.ineffective_bytes,
        thresholds=heat.histograms.thresholds,
        idle=() if law.probing else heat.histograms.idle,
        promotions=() if law.probing else heat.promotions,
        fault_seconds=tuple((tier, costs.seconds(tier)) for tier in SWAP_TIERS if costs.measured(tier)),
        managed_seconds=sample.time - law.started if sample else None,
        ceiling=law.ceiling(sample) if sample and law.targets.max_offload else None,  # Halted time is no history.
        saving_ratio=saving_ratio,
        loads=law.slo_loads,
    )


def with_need(reading: report.Reading, law: law_.Law, history: PeakUsage, now: float) -> report.Reading:
    """kubelet ranks pods by all but their inactive cache. Cache that is only read() can be in use and stay inactive."""
    used = reading.usage
    latest = used.anon + used.unreclaimable + min(used.file, max(used.active_file, law.cache.in_use(now)))
    if not history.enforced:  # What is still out would be in RAM in its successor.
        latest += max(0, used.offloaded - used.zswap_pool)
    history.observe(latest, now)
    peak = history.peak
    return reading if peak is None else reading._replace(need=report.Need(latest, peak, history.watched))


def with_heritage(reading: report.Reading, law: law_.Law, now: float) -> report.Reading:
    """A container that is over an SLO has nothing to teach."""
    used, far = reading.usage, reading.placement
    total = used.anon + used.offloaded
    if not (total and law.inside_slo and (used.offloaded or far or law.temperature.history.runs)):
        return reading
    shares = (size / total for size in (used.offloaded, used.offloaded + law.cold_anon(now), reading.far or 0))
    lore = SiblingProfile(reading.cold_age, next(shares), next(shares), next(shares))
    return reading._replace(heritage=lore._replace(sketch=far.sketch, mixed=far.mixed) if far else lore)


def _yield(used: usage.Usage, tiers: Sequence[Tier], device_ram_share: float) -> float:
    """The RAM given back for each byte offloaded."""
    if (first := next((tier for tier in tiers if tier in SWAP_TIERS), None)) is None:
        return 0.0
    if first is Tier.SWAP:
        return 1 - device_ram_share
    return max(0.0, 1 - (used.ram_share or usage.USUAL_RAM_SHARE))
