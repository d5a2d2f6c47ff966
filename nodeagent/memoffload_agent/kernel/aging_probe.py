"""Finds out, on pages of the agent's own, whether an aging of the MGLRU shows that an old page has been used."""

import logging
import mmap
import time
from enum import Enum, auto
from pathlib import Path, PurePosixPath

from memoffload_agent.kernel import cgroup, files, lru_gen
from memoffload_agent.kernel.tree import Tree

log = logging.getLogger(__name__)
_OWN_MOUNT = Path("/sys/fs/cgroup")
_SIZE = 16 << 20  # Far more than the agent itself uses between two agings.
_AGINGS_TO_THE_OLDEST = 4
_FLUSHES_THE_TLB = 256 * files.PAGE  # Unmapping this much does, and a page in the TLB would get no accessed bit.


class Aging(Enum):
    SHOWS_USE = auto()
    SHOWS_USE_AFRESH = auto()  # Only where a scan starts afresh, as `control/sources/aging.py` explains.
    HIDES_USE = auto()


def probe(file: Path, cgroups: Tree, proc: Path) -> Aging:
    """It ages the agent's own cgroup a few times. In doubt, scans start afresh, which is right on any kernel."""
    try:
        with mmap.mmap(-1, _SIZE, flags=mmap.MAP_PRIVATE) as pages:
            return _Probe(file, cgroups, _own_cgroups(cgroups, proc), pages).run()
    except (files.KernelError, OSError) as error:
        log.warning("cannot probe how the multi-gen LRU ages pages: %s", error)
        return Aging.SHOWS_USE_AFRESH


class _Probe:
    def __init__(self, file: Path, cgroups: Tree, paths: list[str], pages: mmap.mmap) -> None:
        self._file, self._is_whole, self._paths, self._pages = file, cgroups.is_whole, paths, pages

    def run(self) -> Aging:
        if Path("/sys/kernel/mm/transparent_hugepage").exists():
            self._pages.madvise(mmap.MADV_NOHUGEPAGE)
        self._touch()
        usual = [self._age() for _ in range(_AGINGS_TO_THE_OLDEST)][-1]
        if sum(each.rows[0].anon_pages for each in self._lruvecs()) * files.PAGE < _SIZE / 2:
            raise files.KernelError("idle pages do not reach the oldest generation")
        self._touch()
        if self._age() - usual > _SIZE / 2:
            return Aging.SHOWS_USE
        self._touch()
        self._age(afresh=True)
        self._touch()
        return Aging.SHOWS_USE_AFRESH if self._age() - usual > _SIZE / 2 else Aging.HIDES_USE

    def _touch(self) -> None:
        with mmap.mmap(-1, _FLUSHES_THE_TLB, flags=mmap.MAP_PRIVATE | mmap.MAP_POPULATE):
            pass
        self._pages[:: files.PAGE] = b"\1" * (_SIZE // files.PAGE)

    def _age(self, *, afresh: bool = False) -> int:
        """Returns the anonymous memory that this aging found used."""
        lru_gen.age(self._file, self._lruvecs(), afresh=afresh)
        return sum(each.rows[-2].anon_pages for each in self._lruvecs()) * files.PAGE

    def _lruvecs(self) -> list[lru_gen.Lruvec]:
        listing = lru_gen.read(self._file, whole_tree=self._is_whole, clock=time.monotonic)
        if not (found := next(filter(None, (listing.lruvecs([path]) for path in self._paths)), None)):
            raise files.KernelError("it does not list the agent's own cgroup")
        return found


def _own_cgroups(cgroups: Tree, proc: Path) -> list[str]:
    """The agent's own, and then its ancestors, of which the first with the memory controller has its pages.

    In a container, /proc/self/cgroup starts at the container's cgroup, which is mounted at the usual place.
    """
    top = cgroup.by_inode(cgroups.mount, str(_OWN_MOUNT.stat().st_ino))
    if top is None:
        raise files.KernelError(f"the agent's own cgroup is not below {cgroups.mount}")
    own = PurePosixPath("/", top.path, files.read(proc / "self/cgroup").rpartition("0::")[2].strip().lstrip("/"))
    return [str(each).lstrip("/") for each in (own, *own.parents)]
