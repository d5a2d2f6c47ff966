"""Keeps a container's swap limit and zswap knobs at what `wanted` says, and its allowance in the journal.

Nothing else in the agent changes these three, except that the journal restores them once no container holds them.
memory.low is not among them, because it depends on the whole tree: see `node/memory_low.py`.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from memoffload.tiers import Tier
from memoffload_agent.container.tier_plan import TierPlan
from memoffload_agent.container.wanted_settings import Leave, Needs, Write, own_swap_limit, wanted
from memoffload_agent.kernel import files, limits, usage
from memoffload_agent.kernel.cgroup import SWAP_MAX, Cgroup
from memoffload_agent.kernel.compression import Store
from memoffload_agent.kernel.usage import Usage
from memoffload_agent.state.journal import Allowance, Journal, JournalError


class CgroupSettings:
    """The loop, a job's thread, the repairer and the limit watcher may all call it."""

    def __init__(self, cgroup: Cgroup, journal: Journal, *, store: Store | None = Store.ZSWAP) -> None:
        self.members: Sequence[Cgroup] = (cgroup,)
        self.own_swap: int | None = 0  # The swap limit that the container would have without us. None is no limit.
        self._cgroup, self._journal = cgroup, journal
        self.lock = threading.RLock()  # A caller holds it too, if what it sets depends on what it has just read.
        self._needs = Needs(allowance=journal.allowance(cgroup), store=store)
        self._written: list[tuple[Cgroup, str, str]] = []  # Each knob that should hold a value of ours.
        self._repairs = 0
        self._held_off = False

    @property
    def enforcing(self) -> bool:
        return self._needs.plan is not None

    @property
    def offloading(self) -> bool:
        return self.enforcing and not self._held_off

    @property
    def headroom(self) -> int:
        return self._needs.headroom

    @property
    def allowance(self) -> Allowance | None:
        return self._needs.allowance

    @property
    def allowed(self) -> int:
        """The swap that the container may use beyond its own limit."""
        return 0 if self.own_swap is None else self._needs.allowed

    @property
    def allowed_offloaded(self) -> int:
        """The part of `allowed` that is for pages that have left RAM. The rest is for pages in the swap cache."""
        with self.lock:
            return self.allowed - self.allowance.for_swap_cache if self.allowed and self.allowance else 0

    @property
    def inodes(self) -> set[int]:
        """The cgroups whose settings are held, which the journal must not restore yet."""
        return {member.inode for member in self.members} if self._needs.plan or self._needs.allowance else set()

    def beyond_own_swap(self, size: int) -> int:
        return 0 if self.own_swap is None else max(0, size - self.own_swap)

    # What the container needs.

    def hold(
        self, members: Sequence[Cgroup], plan: TierPlan | None, route: tuple[Tier, ...] = (), *, held_off: bool = False
    ) -> None:
        """Sets what is needed between steps. This also ends the write of a job that is stuck in the kernel.

        While offloading is `held_off`, the plan's fences and the allowance stay, and nothing else is opened.
        """
        with self.lock:
            self.members, self._held_off = members, held_off
            headroom = 0 if held_off or plan is None else self.headroom
            self._cover_before_closing(headroom)
            self._needs = self._needs._replace(plan=plan, route=route, write=None, headroom=headroom)
            try:
                if allowance := self.allowance:
                    self._record(allowance.offloaded, allowance.compressed, allowance.shared)
            finally:
                self._apply()

    def keep_swap_open(self, headroom: int) -> None:
        """Sets the swap that the kernel may use at any moment. With 0, only the allowance is left."""
        with self.lock:
            self._cover_before_closing(headroom)
            self._needs = self._needs._replace(headroom=headroom)
            self._apply(refill=True)

    @contextmanager
    def during_write(self, write: Write) -> Iterator[None]:
        """For a job's thread."""
        try:
            with self.lock:
                self._needs = self._needs._replace(write=write if self.offloading else None)
                self._apply()
            yield
        finally:
            with self.lock:
                self._needs = self._needs._replace(write=None)
                self._apply()

    def close_headroom(self) -> None:
        """After an error. What cannot be set now is tried again in a later tick."""
        if self.headroom:
            with suppress(files.KernelError, JournalError):
                self.keep_swap_open(0)

    def stop_offloading(self) -> None:
        """Leaves only the allowance. It cannot fail, because the loop's pass restores what could not be set here."""
        if self.enforcing:
            with suppress(files.KernelError, JournalError):
                self.hold(self.members, None)

    # The allowance.

    def grant(self, moved: int, shared: int, used: Usage) -> None:
        """Lets what a step `moved` stay out. Pages that came back and left again do not make the allowance grow."""
        with self.lock:
            offloaded, compressed, earlier_shared = self._sizes
            offloaded = max(offloaded, min(offloaded + moved, used.swap))
            if offloaded:
                # Swap of the container's own may fill the pool too, so the allowance takes only its share of that.
                compressed = max(compressed, used.zswap_pool * min(offloaded, used.swap) // max(1, used.swap))
                self._record(offloaded, compressed, min(earlier_shared + shared, used.swap))

    def cover(self, used: Usage) -> None:
        """Grants what went out under a swap limit of ours, and not in a step that was seen to its end.

        That is what the kernel took in a shortage, and what an agent took that was killed or had no allowances.
        Nothing shows what kind of memory it was, so all of it counts as shared.
        """
        with self.lock:
            beyond, granted = self.beyond_own_swap(used.offloaded), self._sizes[0]
            if self.allowance and self.allowance.for_swap_cache:
                # A leak can fill those slots too, and would never end if what it put there were granted.
                beyond = min(beyond, granted + self.headroom)
            if beyond > (granted if self.headroom else max(granted, self.allowed)):
                self.grant(beyond - granted, beyond - granted, used)
                self._apply()

    def allow_for_swap_cache(self, size: int) -> None:
        with self.lock:
            if self.allowance and self.allowance.for_swap_cache != size:
                self._replace_allowance(self.allowance.model_copy(update={"for_swap_cache": size}))
                self._apply()

    def _cover_before_closing(self, headroom: int) -> None:
        """The kernel may have used the open swap since the last tick. Swap is closed even if that cannot be read."""
        if self.headroom and not headroom:
            with suppress(files.KernelError, JournalError):
                self.cover(usage.read(self._cgroup))

    def revoke(self) -> None:
        with self.lock:
            self._journal.revoke(self._cgroup.inode, self._cgroup if self._cgroup.exists else None)
            self._needs = self._needs._replace(allowance=None)
            with suppress(files.KernelError, JournalError):  # The loop's pass restores what is left.
                self._apply()

    @property
    def _sizes(self) -> tuple[int, int, int]:
        allowance = self.allowance
        return (allowance.offloaded, allowance.compressed, allowance.shared) if allowance else (0, 0, 0)

    def _record(self, offloaded: int, compressed: int, shared: int) -> None:
        if rules := self._needs.plan or self.allowance:
            allowance = Allowance(
                offloaded=offloaded,
                compressed=compressed,
                shared=shared,
                for_swap_cache=self.allowance.for_swap_cache if self.allowance else 0,
                zswap_allowed=rules.zswap_allowed,
                disk_allowed=rules.disk_allowed,
                may_raise=rules.may_raise,
            )
            if allowance != self.allowance:
                self._replace_allowance(allowance)

    def _replace_allowance(self, allowance: Allowance) -> None:
        self._journal.grant(self._cgroup, allowance)
        self._needs = self._needs._replace(allowance=allowance)

    # What others do to the settings.

    def repair(self, store: Store | None) -> None:
        """Sets again what systemd, the container runtime or a resize has reset, and follows the node's store."""
        with self.lock:
            if store != self._needs.store or not self._is_intact():
                self._needs = self._needs._replace(store=store)
                self._apply()

    @property
    def has_repairs(self) -> bool:
        return self._repairs > 0

    def take_repairs(self) -> int:
        """How many knobs were found reset since the last call."""
        with self.lock:
            repairs, self._repairs = self._repairs, 0
        return repairs

    def _is_intact(self) -> bool:
        return all(member.knob(knob) in (value, None) for member, knob, value in self._written)

    def _apply(self, *, refill: bool = False) -> None:
        """Swap is closed first and opened last, so that no page can go to a tier while its knob is wrong.

        Descendants get the same values, because on some kernels a child copies memory.zswap.writeback instead of
        obeying it. One that has gone is passed over.
        """
        journal = self._journal
        members = [self.members[0], *(each for each in self.members[1:] if each.exists)]
        own = [own_swap_limit(each, journal) for each in limits.enclosing(members)]
        self.own_swap = min((each for each in own if each is not None), default=None)
        needs = self._needs._replace(has_own_swap=self.own_swap != 0, refill=refill)
        values = {each: wanted(needs, each, journal) for each in members}
        self._written = [
            (member, knob, value)
            for member, knobs in values.items()
            for knob, value in knobs.items()
            if isinstance(value, str)
        ]
        swap_limits = {member: knobs.pop(SWAP_MAX) for member, knobs in values.items()}
        self._written += [
            (member, SWAP_MAX, member.read(SWAP_MAX, str.strip))
            for member, limit in swap_limits.items()
            if limit is Leave.AS_IT_IS
        ]
        for member, limit in swap_limits.items():
            if limit is Leave.ORIGINAL:
                journal.restore(member, [SWAP_MAX])
        for member, knobs in values.items():
            self._repairs += sum(journal.override(member, knob, "0") for knob, value in knobs.items() if value == "0")
        for member, knobs in values.items():
            journal.restore(member, [knob for knob, value in knobs.items() if value is Leave.ORIGINAL])
        for member, limit in swap_limits.items():
            if isinstance(limit, str):
                self._repairs += journal.override(member, SWAP_MAX, limit)
