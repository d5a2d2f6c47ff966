"""Parsers for the kernel's text formats. Each raises ValueError on text that it does not understand."""

import re
from typing import NamedTuple

_MAX_NODES = 1024  # The kernel's own limit on NUMA nodes.


def limit(text: str) -> int | None:
    """A count of bytes, or None for `max`."""
    return None if text.strip() == "max" else int(text)


def keyed(text: str) -> dict[str, int]:
    """memory.stat: `anon 4096`. Sizes are bytes and events are pages; which keys exist depends on the kernel."""
    words = text.split()
    return dict(zip(words[::2], map(int, words[1::2]), strict=True))


def stall_seconds(text: str) -> float:
    """PSI: `some avg10=0.00 avg60=0.00 avg300=0.00 total=1234`, with the total in microseconds."""
    for line in text.splitlines():
        if line.startswith("some "):
            return int(line.partition("total=")[2].partition(" ")[0]) / 1e6
    raise ValueError("no line starts with `some`")


def meminfo(text: str, key: str) -> int:
    """/proc/meminfo: `MemTotal:  4026532 kB`. A missing line is zero, since the kernel then lacks that feature."""
    return int(f"\n{text}".partition(f"\n{key}:")[2].partition("kB")[0] or 0) * 1024


class SwapDevice(NamedTuple):
    path: str
    size: int
    used: int
    priority: int = 0
    is_file: bool = False

    @property
    def is_zram(self) -> bool:
        return not self.is_file and self.path.rpartition("/")[2].startswith("zram")


def swaps(text: str) -> list[SwapDevice]:
    """/proc/swaps: a heading, then `/dev/vdb partition 2097148 512 -2`, in KiB."""
    rows = (re.findall(r"[^ \t]+", line) for line in _lines(text)[1:])
    return [
        SwapDevice(_unescaped(path), int(size) * 1024, int(used) * 1024, int(priority), type_ == "file")
        for path, *_, type_, size, used, priority in rows
    ]


def _unescaped(path: str) -> str:
    """A space, tab, newline or backslash is written in octal, as `\\040`."""
    return re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), path)


def _lines(text: str) -> list[str]:
    """splitlines would also break at characters that a path may hold."""
    return [line for line in text.split("\n") if line]


class GenerationRow(NamedTuple):
    sequence: int
    age_ms: int
    anon_pages: int
    file_pages: int


def memcg_blocks(lru_gen: str) -> dict[str, tuple[int, str]]:
    """Splits debugfs lru_gen at each `memcg ID PATH` line. Maps each path to its id and its unparsed block."""
    blocks = {}
    for block in f"\n{lru_gen}".split("\nmemcg ")[1:]:
        heading, _, body = block.partition("\n")
        memcg, _, path = heading.lstrip().partition(" ")
        blocks[path] = (int(memcg), body)
    return blocks


def generations(body: str) -> dict[int, list[GenerationRow]]:
    """One memcg's block: `node N`, then `SEQUENCE AGE_MS ANON_PAGES FILE_PAGES` for each generation, oldest first."""
    nodes = {}
    for section in body.split("node")[1:]:
        node, *numbers = map(int, section.split())
        if not numbers or len(numbers) % 4:
            raise ValueError(f"node {node} does not have four numbers for each generation")
        nodes[node] = [GenerationRow(*numbers[start : start + 4]) for start in range(0, len(numbers), 4)]
    return nodes


def node_list(text: str) -> frozenset[int]:
    """A list of NUMA nodes: `0-1,4`."""
    ends = [[int(end) for end in part.split("-")] for part in text.strip().split(",") if part]
    if any(pair[-1] >= _MAX_NODES for pair in ends):
        raise ValueError(f"it names a node beyond {_MAX_NODES - 1}")
    return frozenset(node for pair in ends for node in range(pair[0], pair[-1] + 1))


def by_node(numa_stat: str, key: str) -> dict[int, int]:
    """memory.numa_stat: `anon N0=4096 N1=0`."""
    for name, *cells in map(str.split, numa_stat.splitlines()):
        if name == key:
            return {int(node[1:]): int(size) for node, _, size in (cell.partition("=") for cell in cells)}
    raise ValueError(f"it has no {key}")


def anonymous_ranges(maps: str) -> list[range]:
    """/proc/PID/maps: `7f00-7f80 rw-p 00000000 00:00 0  [heap]`.

    Returns the private, writable mappings that have no file, with adjacent ones joined.
    """
    found: list[range] = []
    for addresses, mode, _, _, inode, *_ in map(str.split, _lines(maps)):
        if inode == "0" and mode[1::2] == "wp":
            start, end = (int(each, 16) for each in addresses.split("-"))
            found.append(range(found.pop().start if found and found[-1].stop == start else start, end))
    return found
