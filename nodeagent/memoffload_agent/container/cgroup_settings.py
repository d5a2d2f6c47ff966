"""A container's memory.swap.max, memory.zswap.max and memory.zswap.writeback.

The loop and a running job each say what they need, and `wanted` turns that into values. Nothing else in the agent
changes these three, except that the journal restores them once no container holds them. memory.low is not among them,
because it depends on the whole tree: see `node/memory_low.py`.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import Enum, auto
from typing import NamedTuple

from memoffload.tiers import Tier
from memoffload_agent.container.tier_plan import TierPlan
from memoffload_agent.kernel import files, parsers
from memoffload_agent.kernel.cgroup import SWAP_MAX, ZSWAP_MAX, ZSWAP_WRITEBACK, Cgroup
from memoffload_agent.state.journal import Journal, JournalError


class Leave(Enum):
    """What a knob is given in place of a value of ours."""

    ORIGINAL = auto()  # The value that it would have without us.
    AS_IT_IS = auto()


class Write(NamedTuple):
    """What a job needs for the length of one write to memory.reclaim."""

    headroom: int  # The swap that the kernel may take. With 0, swap is closed, so that only file cache leaves.
    may_lower: bool = True  # Whether a swap limit that leaves more than that is lowered for the write.


class Needs(NamedTuple):
    plan: TierPlan | None = None  # None while the container is not enforced, so that every knob is its own.
    route: tuple[Tier, ...] = ()  # Where its next page should go.
    in_step: bool = False  # The route is that of a step that has started.
    headroom: int = 0  # The swap that stays open between steps, while the node is short.
    refill: bool = False  # That headroom has just been booked against the node's budgets, so it may be topped up.
    write: Write | None = None


def wanted(needs: Needs, cgroup: Cgroup, journal: Journal, *, is_top: bool = True) -> dict[str, str | Leave]:
    """The three settings of one of a container's cgroups. `is_top` is false for a descendant of its own cgroup."""
    plan, route = needs.plan, needs.route
    if plan is None:
        return dict.fromkeys((SWAP_MAX, ZSWAP_MAX, ZSWAP_WRITEBACK), Leave.ORIGINAL)
    # The kernel offers each page to zswap first, so the only way to send it to the disk is to disable zswap.
    no_zswap = Tier.SWAP in plan.tiers and Tier.ZSWAP not in route
    # Writeback follows the policy and not the route, because it also guards the pages that are already compressed.
    # A step to zswap alone disables it too, unless the node is short and the disk is the kernel's last resort.
    no_disk = not plan.disk_allowed or (needs.in_step and route == (Tier.ZSWAP,) and not needs.headroom)
    return {
        SWAP_MAX: _swap_max(needs, cgroup, journal, is_top=is_top),
        ZSWAP_MAX: "0" if no_zswap else Leave.ORIGINAL,
        ZSWAP_WRITEBACK: "0" if no_disk else Leave.ORIGINAL,
    }


def _swap_max(needs: Needs, cgroup: Cgroup, journal: Journal, *, is_top: bool) -> str | Leave:
    write, between_writes = needs.write, Leave.AS_IT_IS if needs.headroom else Leave.ORIGINAL
    if write and not write.headroom:
        return "0" if is_top else between_writes
    if not (write or (needs.headroom and needs.refill)):
        return between_writes

    used = cgroup.swap_used()
    original, present = (
        parsers.limit(text or "max") for text in (journal.original(cgroup, SWAP_MAX), cgroup.knob(SWAP_MAX))
    )
    limit = (used + (write.headroom if write else needs.headroom)) // files.PAGE * files.PAGE
    if write:
        own = present if needs.headroom else original
        leaves_more = own is None or own - used > write.headroom
        return between_writes if leaves_more and not write.may_lower else str(limit)
    if original is None or original >= limit:
        return Leave.ORIGINAL
    # Each write goes through the journal, so the limit is left alone until half of the headroom is used.
    is_near = present is not None and needs.headroom / 2 <= present - used <= needs.headroom
    return Leave.AS_IT_IS if is_near else str(limit)


class CgroupSettings:
    """Keeps one container's cgroups at what `wanted` says. The loop and a job's thread may both call it."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._lock = threading.RLock()
        self._members: Sequence[Cgroup] = ()
        self._needs = Needs()
        self._disabled: list[tuple[Cgroup, str]] = []
        self._repairs = 0

    @property
    def headroom(self) -> int:
        return self._needs.headroom

    @property
    def inodes(self) -> set[int]:
        """The cgroups whose settings the journal must not restore yet."""
        return {member.inode for member in self._members} if self._needs.plan else set()

    def hold(self, members: Sequence[Cgroup], plan: TierPlan | None, route: tuple[Tier, ...]) -> None:
        """Sets what is needed between steps. This also ends the write of a job that is stuck in the kernel."""
        with self._lock:
            self._members, self._needs = members, Needs(plan, route, headroom=self.headroom if plan else 0)
            self._disabled = []
            disabled = self._apply(members)
            self._disabled = [(member, knob) for member, knob in disabled if member.has(knob)]

    def keep_swap_open(self, headroom: int) -> None:
        """Sets the swap that the kernel may use at any moment. With 0, the swap limit is the container's own again."""
        with self._lock:
            self._needs = self._needs._replace(headroom=headroom)
            self._apply(self._members, refill=True)

    @contextmanager
    def during_write(self, write: Write, plan: TierPlan, route: tuple[Tier, ...]) -> Iterator[None]:
        """For a job's thread. The zswap settings of an offload stay until the next `hold`, and its swap does not."""
        try:
            with self._lock:
                if self._needs.plan and write.headroom:
                    self._needs = self._needs._replace(plan=plan, route=route, in_step=True)
                self._needs = self._needs._replace(write=write)
                self._apply(self._members)
            yield
        finally:
            with self._lock:
                self._needs = self._needs._replace(write=None)
                self._apply(self._members)

    def close_swap(self) -> None:
        """After an error. What cannot be restored now stays in the journal, and a later tick tries again."""
        with self._lock:
            if self.headroom:
                self._needs = self._needs._replace(headroom=0)
                for member in self._members:
                    with suppress(files.KernelError, JournalError):
                        self._apply([member])

    def release(self) -> None:
        """Gives up the cgroups without touching them, which cannot fail. The loop's pass then restores them."""
        with self._lock:
            self._members, self._needs, self._disabled = (), Needs(), []

    def is_intact(self) -> bool:
        """Whether the knobs that disable a tier still hold 0. systemd and the container runtime can reset them."""
        try:
            return all(member.read(knob, str.strip) == "0" for member, knob in self._disabled)
        except files.KernelError:
            return False

    def take_repairs(self) -> int:
        """How many such knobs were found reset since the last call."""
        with self._lock:
            repairs, self._repairs = self._repairs, 0
        return repairs

    def _apply(self, members: Sequence[Cgroup], *, refill: bool = False) -> list[tuple[Cgroup, str]]:
        """Returns the knobs that now disable a tier.

        Swap is closed first and opened last, so that no page can go to a tier while its knob is wrong. Descendants
        get the same values, because on some kernels a child copies memory.zswap.writeback instead of obeying it.
        """
        needs, journal = self._needs._replace(refill=True) if refill else self._needs, self._journal
        values = {each: wanted(needs, each, journal, is_top=each is self._members[0]) for each in members}
        swap_limits = {member: own.pop(SWAP_MAX) for member, own in values.items()}
        disabled = [(member, knob) for member, own in values.items() for knob, value in own.items() if value == "0"]
        for member, limit in swap_limits.items():
            if limit is Leave.ORIGINAL:
                journal.restore(member, [SWAP_MAX])
        for member, knob in disabled:
            self._repairs += journal.override(member, knob, "0")
        for member, own in values.items():
            journal.restore(member, [knob for knob, value in own.items() if value is Leave.ORIGINAL])
        for member, limit in swap_limits.items():
            if isinstance(limit, str):
                journal.override(member, SWAP_MAX, limit)
        return disabled
