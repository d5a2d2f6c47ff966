"""A cgroup's memory as plain files that follow reclaim and recall, with one process that maps all of it."""

from contextlib import nullcontext

from memoffload.units import MIN_STEP, PAGE
from memoffload_agent.kernel import accessed_bits, swap_in
from memoffload_agent.kernel.cgroup import SWAP_MAX
from tests.agent.made_up_node import READINGS

MIB = 1 << 20
ALL_CAPABILITIES = "CapEff:\t000001ffffffffff\n"


class Memory:
    """Compressed pages take a quarter of their size. A kernel that `keeps_copies` frees one only once it is mapped."""

    def __init__(self, cgroups, path, anon, limit="max", **stat):
        self.cgroups, self.path, self.anon, self.stat = cgroups, path, anon, stat
        self.out = self.cached = self.copies = self.refaults = self.major_faults = self.unmapped = 0
        self.keeps_copies, self.hot = False, 0
        files = {SWAP_MAX: 0, "memory.max": limit, "cgroup.procs": 7, "memory.events": "oom_kill 0"}
        self.cgroup = cgroups.add(path, READINGS | files)
        self.show()

    @property
    def pool(self):
        return (self.out + self.copies) // 4

    @property
    def swap_limit(self):
        return int(self.cgroup.knob(SWAP_MAX))

    def show(self):
        stat = {
            **dict.fromkeys(("inactive_anon", "active_file", "inactive_file", "workingset_refault_file"), 0),
            "active_anon": self.anon,
            "swapcached": self.cached,
            "zswapped": self.out + self.copies,
            "zswap": self.pool,
            "pgmajfault": self.major_faults,
            **dict.fromkeys(("workingset_refault_anon", "zswpin"), self.refaults // PAGE),
            **self.stat,
        }
        texts = {
            "memory.stat": "".join(f"{key} {value}\n" for key, value in stat.items()),
            "memory.swap.current": self.out + self.cached,
            "memory.current": self.anon + self.pool + stat["inactive_file"],
        }
        for name, text in texts.items():  # A worker's thread may be reading, so each file is replaced whole.
            draft = self.cgroups.mount / self.path / "draft"
            draft.write_text(f"{text}\n")
            draft.replace(draft.with_name(name))

    def swap_out(self, size=MIN_STEP):
        if self.cgroup.knob(SWAP_MAX) == "max" or self.out + self.cached + size <= self.swap_limit:
            self.anon, self.out = self.anon - size, self.out + size
            if "shmem" in self.stat:
                self.stat["shmem"] = max(0, self.stat["shmem"] - size)
            self.show()

    def use(self, size):
        """The workload reads offloaded pages."""
        self.anon, self.out, self.refaults = self.anon + size, self.out - size, self.refaults + size
        self.major_faults += size // PAGE
        self.show()

    def grow(self, size):
        self.anon += size
        self.show()

    # As `accessed_bits.Process`.

    def count_used(self):
        return accessed_bits.Use(self.anon, self.anon - self.hot, 0, self.hot)

    def clear(self):
        pass

    # As `swap_in.Process`.

    def swapped_mappings(self):
        return [swap_in.Mapping(range(self.out - self.unmapped), shared=False, has_file=False)]

    def swapped_spans(self, mapping):
        yield [mapping.addresses]

    def read_ahead(self, spans):
        size = min(sum(map(len, spans)), self.out)
        self.anon, self.out, self.refaults = self.anon + size, self.out - size, self.refaults + size
        self.cached += size
        self.copies += size * self.keeps_copies
        self.show()

    def fault_in(self, spans):
        size = min(sum(map(len, spans)), self.cached)
        self.cached, self.copies = self.cached - size, max(0, self.copies - size)
        self.show()


class Kernel:
    def __init__(self, node, monkeypatch):
        self.node, self.memories = node, {}
        monkeypatch.setattr("memoffload_agent.kernel.cgroup.Cgroup.reclaim", lambda it, *_: self[it.path].swap_out())
        for module in swap_in, accessed_bits:
            monkeypatch.setattr(module, "Process", lambda _, __, member: nullcontext(self[member.path]))

    def __getitem__(self, path):
        return self.memories[path]

    def add(self, path="app", anon=80 * MIB, **options):
        self.memories[path] = Memory(self.node.cgroups, path, anon, **options)
        return self[path]

    def grant_process_access(self):
        self.node.write("proc/self/status", ALL_CAPABILITIES)

    def offload(self, cgroups=("app",), **limits):
        """Returns an agent that has taken out all that it may."""
        spec = {"minResident": "8Mi", "maxOffload": "50%"} | self.node.spec
        agent = self.node.start(cgroups=(), **limits)
        states = lambda: {each.state for each in agent.report.containers.values()}  # noqa: E731
        # At the default SLO it would take 160 small steps.
        for each in spec | {"slo": {"promotionRate": "100%"}}, spec:
            self.node.spec = each
            agent.assign(cgroups, **limits)
            agent.turn_until(lambda: states() <= {"MaxOffload", "SharedMemory"} and not agent.loop.busy, within=3600)
        return agent

    def outgrow(self):
        """The container fills the room that offloading has made, so that what is out no longer fits."""
        agent = self.offload()
        self["app"].grow(40 * MIB)
        agent.turn_until(lambda: agent.app.state == "MemoryLimit")
        return agent
