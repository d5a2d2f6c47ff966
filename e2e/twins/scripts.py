"""The seeded random scripts. A script depends on its seed alone, and never on what a run of it did."""

import random
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from e2e.support.scripted import INTERPRETER_MIB

POLICIES = ("zswap", "zswap-then-swap", "swap")
_CHILD_MIB = 2  # What a fork copies of the interpreter, with its page tables.
# The most seconds that a rest lasts. Memory that has come back is left alone for long, so only the first is patient.
_FIRST_REST, _REST_OF_A_SUCCESSOR, _LATER_REST = 120, 45, 8
_REST_WITH_SHARED_MEMORY = 50  # The agent may rightly take nothing.


class Action(StrEnum):
    """With the arguments of each. Sizes are in MiB."""

    ALLOCATE = "allocate"  # block, size
    FREE = "free"  # block
    WRITE = "write"  # block, percent
    READ = "read"
    LOCK = "lock"  # block
    SCRAMBLE = "scramble"  # block: it becomes incompressible
    SIZE = "size"  # block, headroom: it grows until memory.current is that far below the limit
    FORK = "fork"
    CHILD_READ = "child_read"
    REAP = "reap"
    SHARE = "share"  # size: it writes a file on a tmpfs
    READ_SHARED = "read_shared"  # size
    SIDECAR_READ = "sidecar_read"  # size
    RESIZE = "resize"  # change of the limit
    FIT = "fit"  # headroom: the limit is set that far above memory.current
    RESTART = "restart"  # in a new cgroup, with the first limit
    REST = "rest"  # percent, seconds: until that much is offloaded, or for that long


class Step(NamedTuple):
    action: Action
    arguments: tuple[str | int, ...] = ()

    def __str__(self) -> str:
        return " ".join(map(str, (self.action, *self.arguments)))


class Pod(NamedTuple):
    """What both twins are given. Sizes are in MiB."""

    policy: str
    limit: int
    limit_is_the_pods: bool = False
    own_swap: int = 0
    noise: int = 25  # The percentage of each page that does not compress.
    huge_pages: bool = False
    has_sidecar: bool = False
    sidecar_limit: int | None = None


@dataclass(frozen=True)
class Script:
    seed: int
    pod: Pod
    steps: tuple[Step, ...]

    @property
    def excused(self) -> frozenset[int]:
        """The steps at which the promise does not hold, by their index.

        A container that goes by memory.current, or whose limit does, can outgrow its limit by what was offloaded.
        Once it then locks memory or makes it incompressible, the kernel may find nothing to swap. A restart ends that.
        """
        excused, outgrown, unswappable = set(), False, False
        for index, (action, _) in enumerate(self.steps):
            if action is Action.RESTART:
                outgrown = unswappable = False
            outgrown |= action in (Action.SIZE, Action.FIT)
            unswappable |= outgrown and action in (Action.LOCK, Action.SCRAMBLE)
            if unswappable:
                excused.add(index)
        return frozenset(excused)

    def __str__(self) -> str:
        excused = self.excused
        steps = (f"{index:3} {step}{' (excused)' * (index in excused)}" for index, step in enumerate(self.steps))
        return "\n".join([f"seed {self.seed}: {self.pod}", *steps])


def generate(seed: int) -> Script:
    source = random.Random(seed)
    limit, has_sidecar = source.randint(28, 40), source.random() < 0.3
    limit_is_the_pods = source.random() < 0.2
    pod = Pod(
        policy=POLICIES[seed % len(POLICIES)],
        limit=limit + (INTERPRETER_MIB if has_sidecar and limit_is_the_pods else 0),
        limit_is_the_pods=limit_is_the_pods,
        own_swap=2 * limit if source.random() < 0.15 else 0,
        noise=source.choice([10, 25, 25, 50]),
        huge_pages=source.random() < 0.15,
        has_sidecar=has_sidecar,
        sidecar_limit=source.choice([INTERPRETER_MIB + 2, INTERPRETER_MIB + 2, 64, None]) if has_sidecar else None,
    )
    return Script(seed, pod, _Author(source, pod).write())


class _Author:
    """Keeps account of the unmanaged twin's memory, so that a script comes near its limit and never grazes it.

    At the very limit, chance would decide which twin lives. A wrong account can waste a seed, but enters no verdict.
    """

    def __init__(self, source: random.Random, pod: Pod) -> None:
        self._source, self._pod = source, pod
        self._margin = source.choice([1, 1, 2, 4])
        self._steps: list[Step] = []
        self._names = (f"b{number}" for number in range(1000))
        self._file = 0
        self._restarted = False
        self._start()

    def write(self) -> tuple[Step, ...]:
        source = self._source
        self._fill(_FIRST_REST)
        if source.random() < 0.45:
            source.choice([self._size, self._size, self._fit])()
        for _ in range(source.randint(4, 7)):
            moves = self._possible_moves()
            source.choices(list(moves), list(moves.values()))[0]()
        if self._steps[-1].action is not Action.READ:
            self._read_everything()
        if not self._pod.own_swap and source.random() < 0.05:
            # A leak, which shows that the limit binds. Both twins are expected to die.
            self._add(Action.ALLOCATE, next(self._names), 2 * self._pod.limit)
        return tuple(self._steps)

    def _start(self) -> None:
        pod = self._pod
        self._room: float = pod.limit - INTERPRETER_MIB - self._margin
        if pod.limit_is_the_pods:  # Only then is a successor charged for its predecessor's file.
            self._room -= self._file + INTERPRETER_MIB * pod.has_sidecar
        self._blocks: dict[str, int] = {}
        self._locked: set[str] = set()
        self._inherited: set[str] | None = None  # The blocks that a child has too. None while there is no child.
        self._freed_by_reaping: float = 0
        self._outgrown = self._has_swapped = False

    def _add(self, action: Action, *arguments: str | int) -> None:
        self._steps.append(Step(action, arguments))

    def _possible_moves(self) -> dict[Callable[[], None], float]:
        """With the weight of each."""
        pod, forked, copyable = self._pod, self._inherited is not None, self._copyable()
        knows_its_room = not (forked or self._has_swapped) and self._room >= 0
        unswappable = 0.5 if self._outgrown else 1.5  # The steps that follow the exception prove less.
        weights: dict[Callable[[], None], float] = {
            self._read_everything: 3 * (self._steps[-1].action is not Action.READ),
            self._rest: 2,
            self._resize: 1.5,
            self._allocate: 3 * (self._allocatable() >= 1),
            self._free: 2 * (len(self._blocks) > 1),
            self._write: bool(copyable),
            self._scramble: unswappable * bool(copyable),
            self._lock: unswappable * (bool(copyable) and not self._has_swapped),
            self._size: 1.5 * knows_its_room,
            self._fit: 0.5 * knows_its_room,
            self._fork: 4 * (not forked and self._room >= _CHILD_MIB + 1),
            self._reap: 2 * forked,
            self._share: 4 * (pod.has_sidecar and not self._file and self._room >= 3),
            self._restart: (4 if self._file else 0.7) * (not self._restarted),
        }
        return {move: weight for move, weight in weights.items() if weight}

    def _fill(self, patience: int) -> None:
        source = self._source
        goal = int(self._room * source.uniform(0.65, 1))
        if self._pod.has_sidecar and not self._file and source.random() < 0.6:
            goal -= self._share_of(source.randint(goal // 3, 2 * goal // 3))
            patience = min(patience, _REST_WITH_SHARED_MEMORY)
        cuts = sorted(source.sample(range(1, goal), min(source.randint(1, 3), goal - 1)))
        for start, end in zip([0, *cuts], [*cuts, goal], strict=True):
            self._allocate_block(end - start)
        self._add(Action.REST, source.randint(55, 70), patience)

    def _rest(self) -> None:
        self._add(Action.REST, self._source.randint(55, 75), _LATER_REST)

    def _read_everything(self) -> None:
        if self._inherited is not None:
            self._add(Action.CHILD_READ)
        if self._file:
            for action in self._source.sample([Action.SIDECAR_READ, Action.READ_SHARED], 2):
                self._add(action, self._file)
        self._add(Action.READ)

    def _allocatable(self) -> int:
        """With swap of its own it can pass its limit, while there is something to swap."""
        pod = self._pod
        return int(self._room + (pod.limit // 4 if pod.own_swap and not (self._locked or self._outgrown) else 0))

    def _allocate(self) -> None:
        most = self._allocatable()
        self._allocate_block(self._source.choice([most, self._source.randint(1, most)]))
        self._has_swapped |= self._room < 0

    def _allocate_block(self, size: int) -> None:
        name = next(self._names)
        self._add(Action.ALLOCATE, name, size)
        self._blocks[name] = size
        self._room -= size

    def _free(self) -> None:
        name = self._source.choice(list(self._blocks))
        self._add(Action.FREE, name)
        self._copy(name, 100)
        self._room += self._blocks.pop(name)
        self._locked.discard(name)

    def _copyable(self) -> list[str]:
        """The blocks that may be written, although that copies what a child has too."""
        inherited = self._inherited or ()
        return [name for name, size in self._blocks.items() if name not in inherited or size <= self._room]

    def _copy(self, name: str, percent: int) -> None:
        if self._inherited and name in self._inherited:
            self._room -= self._blocks[name] * percent / 100
            self._freed_by_reaping += self._blocks[name] * percent / 100

    def _write(self) -> None:
        self._write_block(self._source.choice(self._copyable()), self._source.choice([5, 30, 100]))

    def _write_block(self, name: str, percent: int) -> None:
        self._add(Action.WRITE, name, percent)
        self._copy(name, percent)

    def _scramble(self) -> None:
        name = self._source.choice(self._copyable())
        self._add(Action.SCRAMBLE, name)
        self._copy(name, 100)

    def _lock(self) -> None:
        name = self._source.choice(self._copyable())
        self._add(Action.LOCK, name)
        self._copy(name, 100)  # mlock faults each page in for writing.
        self._locked.add(name)

    def _size(self) -> None:
        """Its block is never freed, since only a run knows how large it is."""
        headroom = self._margin + self._source.randint(1, 6)
        self._add(Action.SIZE, next(self._names), headroom)
        self._room, self._outgrown = min(self._room, headroom - self._margin), True

    def _fit(self) -> None:
        headroom = self._margin + self._source.randint(2, 6)
        self._add(Action.FIT, headroom)
        self._room, self._outgrown = headroom - self._margin, True

    def _resize(self) -> None:
        """kubelet lowers no limit below memory.current, which the account does not know of a twin that has outgrown."""
        lowers = self._room >= 1 and not (self._outgrown or self._has_swapped) and self._source.random() < 0.6
        change = -self._source.randint(1, int(self._room)) if lowers else self._source.randint(1, 8)
        self._add(Action.RESIZE, change)
        self._room += change

    def _fork(self) -> None:
        """As for a snapshot, the child may read all while the parent writes a little."""
        self._add(Action.FORK)
        self._inherited, self._freed_by_reaping = set(self._blocks), _CHILD_MIB
        self._room -= _CHILD_MIB
        if self._source.random() < 0.7:
            self._add(Action.CHILD_READ)
            for name, size in self._blocks.items():
                if size * 0.05 <= self._room:
                    self._write_block(name, 5)

    def _reap(self) -> None:
        self._add(Action.CHILD_READ)
        self._add(Action.REAP)
        self._room += self._freed_by_reaping
        self._inherited = None

    def _share(self) -> None:
        self._share_of(self._source.randint(3, min(int(self._room), self._pod.limit // 3)))

    def _share_of(self, size: int) -> int:
        self._add(Action.SHARE, size)
        self._file = size
        self._room -= size
        return size

    def _restart(self) -> None:
        self._add(Action.RESTART)
        self._restarted = True
        self._start()
        self._fill(_REST_OF_A_SUCCESSOR)
