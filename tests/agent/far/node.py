"""A made-up node with one NUMA node of DRAM and one of far memory. Its files are plain, and its pages are a list."""

from memoffload_agent.kernel import files, host, numa, process

MIB = 1 << 20
DRAM, FAR = 0, 1
TOPOLOGY = numa.Topology(frozenset({DRAM}), frozenset({FAR}))
BOOT_ID = "boot"
START = 1 << 30  # The address of each process's only mapping.
NODE_PAGES = 256 * MIB // files.PAGE
HITS_A_SECOND = 2
STAT = "active_anon inactive_anon active_file inactive_file workingset_refault_anon workingset_refault_file"


def write(file, text):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(text)


class App:
    """A container with one process, which uses the pages whose numbers are in `hot`."""

    def __init__(self, node, name, pid, size):
        self.pid, self.name, self.size = pid, name, size
        self.pages = [DRAM] * (size // files.PAGE)  # The NUMA node of each.
        self.hot = range(MIB // files.PAGE)
        self.before_move = lambda: None
        self.directory = node.paths.proc / str(pid)
        write(self.directory / "maps", f"{START:x}-{START + size:x} rw-p 00000000 00:00 0\n")
        write(self.directory / "status", "Mems_allowed_list:\t0-1\n")
        stat = "\n".join(f"{key} 0" for key in STAT.split())
        self.cgroup = node.cgroups.add(name, {"cgroup.procs": pid, "memory.stat": stat})
        self.move([], DRAM)

    @property
    def far(self):
        return self.pages.count(FAR) * files.PAGE

    @property
    def hot_in_dram(self):
        return all(self.pages[page] == DRAM for page in self.hot)

    def move(self, pages, node):
        self.before_move()
        for page in pages:
            self.pages[page] = node
        write(self.cgroup.mount / self.name / "memory.numa_stat", f"anon N0={self.size - self.far} N1={self.far}\n")


def page_numbers(addresses):
    return [(address - START) // files.PAGE for address in addresses]


class TieredNode:
    """Also stands in for DAMON, and for the system calls that migrate pages."""

    def __init__(self, root, cgroups, clock, monkeypatch):
        self.paths, self.cgroups, self._clock = host.Paths(proc=root / "proc", sys=root / "sys"), cgroups, clock
        self.apps = {}
        self.holds_damon, self.damon_error = False, None
        write(self.paths.proc / "sys/kernel/random/boot_id", BOOT_ID)
        for name, text in {"online": "0-1", "node0/distance": "10 20", "node1/distance": "20 10"}.items():
            write(self.paths.sys / "devices/system/node" / name, text)
        self.set_full()
        monkeypatch.delattr(process, "_syscall")  # A made-up PID must never reach the real kernel.
        for name in ("nodes_of", "move", "move_all"):
            monkeypatch.setattr(process.Process, name, self._for_app(getattr(self, f"_{name}")))

    def add(self, name, size=4 * MIB):
        app = App(self, name, 100 + len(self.apps), size)
        self.apps[app.pid] = app
        return app

    def set_full(self, *full):
        zones = []
        for number in (DRAM, FAR):
            fields = {"pages free": 0 if number in full else NODE_PAGES, "high": 0, "nr_zone_inactive_file": 0}
            fields |= {"spanned": NODE_PAGES, "managed": NODE_PAGES, "start_pfn:": number * NODE_PAGES}
            zones += [f"Node {number}, zone Normal", *(f"  {name} {pages}" for name, pages in fields.items())]
        write(self.paths.proc / "zoneinfo", "\n".join(zones))

    def start_sampling(self, targets, interval):
        if self.damon_error:
            raise self.damon_error
        self.holds_damon, self._targets, self._started = True, targets, self._clock()

    def stop_sampling(self):
        hits = (self._clock() - self._started) * HITS_A_SECOND
        return [[round(hits * self._hot_share(each.pid, span)) for span in each.spans] for each in self._targets]

    def scan_pages(self, span, cgroups, node):
        """Every page is taken to lie in the first slice of DRAM."""
        if node is None or span.start:
            return 0
        (app,) = (each for each in self.apps.values() if each.name in cgroups)
        idle = [page for page, where in enumerate(app.pages) if where == DRAM and page not in app.hot]
        app.move(idle, node)
        return len(idle) * files.PAGE

    def release(self):
        self.holds_damon = False

    def _hot_share(self, pid, span):
        pages = page_numbers(span[:: files.PAGE])
        return sum(page in self.apps[pid].hot for page in pages) / len(pages)

    def _for_app(self, call):
        return lambda owner, *arguments, **_: call(self.apps[owner.pid], *arguments)

    def _nodes_of(self, app, addresses):
        return [app.pages[page] for page in page_numbers(addresses)]

    def _move(self, app, addresses, node):
        app.move(page_numbers(addresses), node)

    def _move_all(self, app, origins, node):
        app.move(range(len(app.pages)), node)
