"""What each state of a container means and what can be done about it, for `explain` and the policy reference."""

from typing import NamedTuple

from memoffload.api import node
from memoffload.states import State


class StateHelp(NamedTuple):
    meaning: str
    fix: str | None = None


def _over(rate: str, field: str) -> StateHelp:
    return StateHelp(
        f"{rate} is over its SLO, so nothing more is offloaded.",
        f"If it is harmed, run `memoffload recall POD`. If this is its usual level, raise `slo.{field}`.",
    )


ALL: dict[str, StateHelp] = {
    State.PENDING: StateHelp(
        "The agent has not reported on the present settings yet.",
        "If this lasts over a minute, see that the operator and the node's agent are running.",
    ),
    State.WARMING_UP: StateHelp(
        "Still inside `warmup`, or inside the first cold age.", "Wait, or shorten `tuning.warmup`."
    ),
    State.OFFLOADING: StateHelp("Memory was offloaded within the last minute or two."),
    State.SETTLED: StateHelp(
        "No more is cold enough to offload inside the SLOs.", "To save more at more risk, raise `slo.promotionRate`."
    ),
    State.WAITING: StateHelp(
        "More is cold or is still being measured. It leaves once it has been idle for the cold age in use and the "
        "SLOs have room.",
        "Wait.",
    ),
    State.NO_TIER: StateHelp(
        "Its cold memory has no tier to go to, so only file cache is dropped.",
        "See the problem that is reported with it, or name a tier in `tiers`.",
    ),
    State.OBSERVING: StateHelp("It is only measured.", "Set `mode: Enforce`."),
    State.PAUSED: StateHelp(
        "The administrator has paused all offloading.",
        "Run `memoffload resume`, or unset the chart value `limits.paused`.",
    ),
    State.MEMORY_PRESSURE: _over("Memory pressure", "memoryPressure"),
    State.IO_PRESSURE: _over("IO pressure", "ioPressure"),
    State.PROMOTION_RATE: _over("The promotion rate (refaults as a share of the working set)", "promotionRate"),
    State.BACKING_OFF: StateHelp(
        "Much of what was just offloaded has refaulted. The back-off doubles each time.",
        "If it recurs, raise `tuning.coldAge`.",
    ),
    State.POOR_YIELD: StateHelp(
        "Reclaim freed little: the pages do not compress, zswap is full, or the cache is dirty.",
        "It is tried again later. If the pages may go to disk, set `tiers: [Zswap, Swap]`.",
    ),
    State.HUGE_PAGES: StateHelp(
        "Most of what is left is in transparent huge pages, where one used byte keeps 2Mi in RAM.",
        "With the chart value `agent.processAccess`, those that are mostly idle are split. Or set THP to `madvise`.",
    ),
    State.MIN_RESIDENT: StateHelp("No more may leave RAM.", "Lower `minResident`."),
    State.MAX_OFFLOAD: StateHelp(
        "The largest share that may leave RAM is out.",
        "Raise `maxOffload`, and if need be the chart value `limits.maxContainerOffload`.",
    ),
    State.NODE_LIMIT: StateHelp(
        "The node or the namespace has offloaded all that it may, or swap is down to the reserve.",
        "Raise the chart value `limits.maxNodeOffload` or `limits.maxNamespaceShare`, or add swap.",
    ),
    State.POOL_BUDGET: StateHelp(
        "More is cold, but the node's compressed pool is full, or the namespace's share of it.",
        "Raise the chart value `limits.maxPool` and zswap's own limit, or `limits.maxNamespaceShare`, or allow `Swap`.",
    ),
    State.DISK_BUDGET: StateHelp(
        "More is cold, but the node's budget for writes to swap is spent.",
        "Wait, raise the chart value `limits.diskWriteRate`, or allow `Zswap`.",
    ),
    State.DISK_CONGESTED: StateHelp(
        "More is cold, but the swap disk is busy and slow.", "Wait, or give swap a disk of its own."
    ),
    State.FAR_ACCESS: StateHelp(
        "The share of accesses that go to far memory is at its SLO, which comes before the DRAM budget.",
        "If it is harmed, run `memoffload recall POD`, and free DRAM on the node. To save more, raise `slo.farAccess`.",
    ),
    State.FAR_MEMORY_FULL: StateHelp(
        "More is cold, but far memory is full.", "Add a tier below it: `tiers: [FarMemory, Zswap]`."
    ),
    State.NO_LOCALITY: StateHelp(
        "Its regions are used evenly, so ranking is off for a while. Idle pages among them are still demoted."
    ),
    State.NODE_PRESSURE: StateHelp(
        "The node is short of memory, and this container is giving some up.", "Move pods off the node."
    ),
    State.MEMORY_LIMIT: StateHelp(
        "Its anonymous memory, offloaded part included, exceeds its limit or its pod's. Or it has swap of its own, "
        "may use only zswap, and is within a tenth of that limit.",
        "Look for a leak, or raise the limit.",
    ),
    State.SHARED_MEMORY: StateHelp(
        "It holds shared memory that another container could be charged for, and that one's limit has no room for it.",
        "Raise or remove the other container's memory limit.",
    ),
    State.HALTED: StateHelp(
        "`slo.query` is breached or has no answer, so nothing more is offloaded.", "See the policy's conditions."
    ),
    State.RECALLING: StateHelp("Its offloaded memory is being brought back into RAM."),
    State.HELD: StateHelp(
        "A recall holds offloading off: on request, for a known peak, or after a breach.",
        "Wait for its end. `memoffload recall --end` ends one that was requested.",
    ),
    State.OPTED_OUT: StateHelp(
        "It has opted out, and stays protected while some of its memory is offloaded.",
        "With the chart value `agent.processAccess`, that memory is recalled. Otherwise it returns as it is used.",
    ),
    State.NOT_FOUND: StateHelp("Its cgroup is not on the node. That is usual for a moment after a restart."),
    State.FAILED: StateHelp("Its cgroup cannot be read or written.", "See the agent's log."),
    State.UNSUPPORTED: StateHelp("The node lacks a required feature.", "Run `memoffload doctor NODE`."),
    State.PROTECTED: StateHelp("It is never offloaded.", "Take it out of `hostCgroups`."),
    node.NODE_FULL: StateHelp(
        "Its node has more containers than one object can list, which is about 500.",
        "Narrow the policies, or put fewer pods on a node.",
    ),
    node.AGENT_SILENT: StateHelp("The node's agent has not reported for ten minutes.", "See that its pod is running."),
}
