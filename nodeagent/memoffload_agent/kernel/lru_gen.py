"""Page ages from the debugfs file of the multi-gen LRU (MGLRU)."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from memoffload.control.observations import Ages, Generation
from memoffload_agent.kernel import files, parsers

_GENERATIONS = 4
_LEAST_IDLE_SHARE = 1 / 256
_MOST_UNSORTED_SHARE = 1 / 16


class Lruvec(NamedTuple):
    """The generations of one cgroup, without its children, on one NUMA node."""

    memcg: int
    node: int
    rows: list[parsers.GenerationRow]


class Listing:
    """One read of the file, which lists every cgroup of the host, serves all containers."""

    def __init__(self, text: str, taken: float, *, whole_tree: bool) -> None:
        self._blocks = parsers.memcg_blocks(text)
        self._taken = taken
        self._whole_tree = whole_tree

    def lruvecs(self, paths: Iterable[str]) -> list[Lruvec]:
        found = []
        for path in paths:
            if block := self._block(f"/{path}"):
                found += [Lruvec(block[0], node, rows) for node, rows in _generations(block[1], f"/{path}").items()]
        return found

    def again(self, lruvec: Lruvec) -> Lruvec | None:
        """That one as this listing has it. None if its cgroup has gone."""
        block = next((text for memcg, text in self._blocks.values() if memcg == lruvec.memcg), "")
        rows = _generations(block, f"memcg {lruvec.memcg}").get(lruvec.node)
        return lruvec._replace(rows=rows) if rows else None

    def ages(self, lruvecs: Iterable[Lruvec]) -> Ages:
        """A generation's pages were last used before the next one was born. Its own age proves nothing."""
        return tuple(
            Generation(
                self._taken - successor.age_ms / 1000,
                row.anon_pages * files.PAGE,
                row.file_pages * files.PAGE,
                oldest=row is lruvec.rows[0],
            )
            for lruvec in lruvecs
            for row, successor in itertools.pairwise(lruvec.rows)
        )

    def _block(self, path: str) -> tuple[int, str] | None:
        if self._whole_tree:
            return self._blocks.get(path)
        # The file's paths start at the host's root, whatever our mount shows.
        matches = [block for host_path, block in self._blocks.items() if host_path.endswith(path)]
        return matches[0] if len(matches) == 1 else None


def _generations(block: str, owner: str) -> dict[int, list[parsers.GenerationRow]]:
    try:
        return parsers.generations(block)
    except ValueError as error:
        raise files.KernelError(f"cannot understand the page ages of {owner}: {error}") from error


def read(file: Path, *, whole_tree: bool, clock: Callable[[], float]) -> Listing:
    try:
        return Listing(files.read(file), clock(), whole_tree=whole_tree)
    except (OSError, ValueError) as error:
        raise files.KernelError(f"cannot read page ages from {file}: {error}") from error


def age(file: Path, lruvecs: Iterable[Lruvec], *, afresh: bool = False) -> None:
    """Starts a new generation.

    `afresh` first makes the idle anonymous pages the youngest. An aging that leaves such pages out does not merge their
    oldest generation, but reuses it as the new one. That is what the kernel itself does where there is no swap.
    """
    for lruvec in lruvecs:
        youngest = lruvec.rows[-1].sequence
        last = _idle_generation(lruvec.rows) + _GENERATIONS if afresh else youngest
        for sequence in range(youngest, last):
            _age_once(file, lruvec, sequence, anon=False)
        _age_once(file, lruvec, last, anon=True)


def sort_if_needed(file: Path, lruvec: Lruvec) -> None:
    """Follows an aging that started afresh, and starts afresh again if much memory has lately gone idle.

    An aging only relabels a used page, which changes lists when its old list is merged. The idle pages' list never is.
    Labels repeat every four generations, so a page on it that was once used would seem to be used in every scan. That
    list is merged only when needed, because merging makes the kernel forget the first use of each page.
    """
    current = read(file, whole_tree=True, clock=float).again(lruvec)
    if current is None:
        return
    rows, youngest = current.rows, current.rows[-1].sequence
    if rows[0].anon_pages + rows[-1].anon_pages <= sum(row.anon_pages for row in rows) * _MOST_UNSORTED_SHARE:
        return
    merges = [True] * (_GENERATIONS - 1)
    for sequence, anon in enumerate([*merges, False, True], youngest):
        _age_once(file, lruvec, sequence, anon=anon)


def _age_once(file: Path, lruvec: Lruvec, youngest: int, *, anon: bool) -> None:
    """`anon` works although swap is closed. The last 1 scans every page table, and Linux 6.12 needs it to merge."""
    _command(file, f"+ {lruvec.memcg} {lruvec.node} {youngest} {int(anon)} 1")


def _idle_generation(rows: Sequence[parsers.GenerationRow]) -> int:
    """Where the pages are that no aging has moved yet: the oldest, or else the second youngest, which gets new ones."""
    oldest_has_some = rows[0].anon_pages > sum(row.anon_pages for row in rows) * _LEAST_IDLE_SHARE
    return rows[0 if oldest_has_some else -min(2, len(rows))].sequence


def drop_cache(file: Path, lruvecs: Sequence[Lruvec], size: int) -> None:
    """From the oldest generation only. memory.reclaim would pass over cache that is read often, and then take it."""
    lruvecs = [lruvec for lruvec in lruvecs if len(lruvec.rows) > 2]  # The two youngest cannot be evicted.
    total = sum(lruvec.rows[0].file_pages for lruvec in lruvecs)
    for lruvec in lruvecs:
        if pages := size // files.PAGE * lruvec.rows[0].file_pages // max(total, 1):
            _command(file, f"- {lruvec.memcg} {lruvec.node} {lruvec.rows[0].sequence} 0 {pages}")


def evictable_anon(lruvec: Lruvec) -> int:
    """The anonymous memory of the oldest generation, unless that is one of the two youngest."""
    return lruvec.rows[0].anon_pages * files.PAGE if len(lruvec.rows) > 2 else 0


def offload(file: Path, lruvec: Lruvec, size: int) -> None:
    """Anonymous memory of the oldest generation of one NUMA node, which memory.reclaim cannot single out."""
    _command(file, f"- {lruvec.memcg} {lruvec.node} {lruvec.rows[0].sequence} 200 {size // files.PAGE}")


def _command(file: Path, command: str) -> None:
    try:
        files.write_once(file, command)
    except InterruptedError:
        pass  # It took too long, and the caller measures how far it got.
    except FileExistsError:
        pass  # The kernel aged the cgroup at the same moment, which the next reading shows.
    except OSError as error:
        raise files.KernelError(f"cannot write {command!r} to {file}: {error.strerror}") from error
