"""Turns the kernel's figures and the law's into what is reported."""

from collections.abc import Sequence

from memoffload.arbiter import fault_costs
from memoffload.control import law as law_
from memoffload.control import need
from memoffload.control.tiers import Tier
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
        fault_seconds=tuple((tier, costs.seconds(tier)) for tier in Tier if costs.measured(tier)),
        managed_seconds=sample.time - law.started if sample else None,
        ceiling=law.ceiling(sample) if sample and law.targets.max_offload else None,  # Halted time is no history.
        saving_ratio=saving_ratio,
        loads=law.slo_loads,
    )


def with_need(reading: report.Reading, law: law_.Law, history: need.History, now: float) -> report.Reading:
    """kubelet ranks pods by all but their inactive cache. Cache that is only read() can be in use and stay inactive."""
    used = reading.usage
    latest = used.anon + used.unreclaimable + min(used.file, max(used.active_file, law.cache.in_use(now)))
    if not history.enforced:  # What is still out would be in RAM in its successor.
        latest += max(0, used.offloaded - used.zswap_pool)
    history.observe(latest, now)
    peak = history.peak
    return reading if peak is None else reading._replace(need=report.Need(latest, peak, history.watched))


def _yield(used: usage.Usage, tiers: Sequence[Tier], device_ram_share: float) -> float:
    """The RAM given back for each byte offloaded."""
    if not tiers:
        return 0.0
    if tiers[0] is Tier.SWAP:
        return 1 - device_ram_share
    return max(0.0, 1 - (used.ram_share or usage.USUAL_RAM_SHARE))
