"""One of the two pods that follow a script. Nothing here knows which of them is managed."""

from e2e.support import evidence, guest_run, scripted
from e2e.support.evidence import MIB
from e2e.support.scripted import Fate
from e2e.twins.scripts import Action, Pod, Step

_STEP_SECONDS = 240  # A twin that takes longer is stuck.


def container_cgroup(pod_cgroup: str, policy: str) -> str:
    """The agent chooses a container's settings by its name."""
    return f"{pod_cgroup}/{policy}"


class Twin:
    def __init__(self, sandbox: guest_run.Sandbox, cgroup: str, pod: Pod) -> None:
        self._sandbox, self._cgroup, self._pod = sandbox, cgroup, pod
        self._file = f"{sandbox.tmpfs}/{cgroup.replace('/', '-')}"
        self._app_cgroup = container_cgroup(cgroup, pod.policy)
        self._limited = cgroup if pod.limit_is_the_pods else self._app_cgroup
        # The sidecar comes first, so that the agent never sees the container without it.
        self._sidecars = []
        if pod.has_sidecar:
            self._sidecars.append(scripted.Container(sandbox, f"{cgroup}/sidecar", limit=pod.sidecar_limit))
        self._start()

    def remove(self) -> None:
        self._sandbox.remove(self._cgroup)
        if self._pod.has_sidecar:
            self._sandbox.guest.write(self._file, "")

    def begin(self, step: Step) -> None:
        """`fate` waits for the end of it."""
        pod, (action, arguments) = self._pod, step
        match action:
            case Action.REST:
                pass
            case Action.RESTART:
                self._sandbox.remove(self._app_cgroup)
                self._start()
            case Action.RESIZE | Action.FIT:
                base = self._sandbox.get(self._limited, "memory.max" if action is Action.RESIZE else "memory.current")
                self._resize(int(base) + int(arguments[0]) * MIB)
            case Action.ALLOCATE:
                self._app.send(f"{step} {pod.noise} {'huge' if pod.huge_pages else 'small'}")
            case Action.SIZE:
                self._app.send(f"{step} {pod.noise} {self._sandbox.root}/{self._limited}")
            case Action.SHARE | Action.READ_SHARED:
                self._app.send(f"{step} {pod.noise} {self._file}")
            case Action.SIDECAR_READ:
                self._sidecars[0].send(f"{Action.READ_SHARED} {arguments[0]} {pod.noise} {self._file}")
            case _:
                self._app.send(str(step))

    def fate(self) -> Fate:
        """Under a pod's limit one container can get the other killed, so neither is judged until both are idle."""
        containers = [self._app, *self._sidecars]
        for each in containers:
            each.wait(_STEP_SECONDS)
        fates = {each.fate() for each in containers}
        return next(each for each in (Fate.CORRUPT, Fate.KILLED, Fate.CRASHED, Fate.STUCK, Fate.LIVES) if each in fates)

    def share_out(self) -> float:
        """Nothing is used between steps, so all anonymous and shared memory is cold unless it is locked."""
        names = {f"{self._app.directory}/{name}": name for name in ("memory.swap.current", "memory.stat")}
        seen = evidence.Evidence({names[path]: text for path, text in self._sandbox.guest.read_many(names).items()}, 0)
        return seen.offloaded / max(1, seen.offloaded + seen.stat("active_anon") + seen.stat("inactive_anon"))

    def describe(self) -> str:
        charged, limit = (int(self._sandbox.get(self._limited, f"memory.{name}")) / MIB for name in ("current", "max"))
        return f"{charged:.1f}Mi of {limit:.1f}Mi, {self._sandbox.look(self._app_cgroup)}"

    def post_mortem(self) -> str:
        words = [f"{each.cgroup}: {each.last_words()}" for each in (self._app, *self._sidecars)]
        return "\n".join([*words, self._sandbox.oom_report(self._cgroup)])

    def _start(self) -> None:
        self._app = scripted.Container(self._sandbox, self._app_cgroup, swap=self._pod.own_swap)
        self._sandbox.set(self._limited, "memory.max", str(self._pod.limit * MIB))

    def _resize(self, limit: int) -> None:
        """The runtime writes the swap limit again too. The script goes on once that has been repaired."""
        self._sandbox.set(self._limited, "memory.max", str(limit))
        own_swap = str(self._pod.own_swap * MIB)
        if self._sandbox.get(self._app_cgroup, "memory.swap.max") != own_swap:
            self._sandbox.reset(self._app_cgroup, "memory.swap.max", own_swap)
