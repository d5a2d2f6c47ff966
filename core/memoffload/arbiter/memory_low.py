"""The memory.low of each cgroup. The kernel protects a container only as far as every ancestor is protected too."""

from collections import defaultdict
from collections.abc import Callable, Mapping

_MARGIN = 1.1
_SLACK = 1.25
_GRAIN = 1 << 20


def amount(need: int, present: int) -> int:
    """A little over the need. It stays as it is while the need is near, so that the setting is rarely written."""
    return present if need <= present <= need * _SLACK + _GRAIN else -(-int(need * _MARGIN) // _GRAIN) * _GRAIN


def of_tree(wanted: Mapping[str, int], original: Callable[[str], int]) -> dict[str, int]:
    """The new value of each cgroup that needs more than it had. An ancestor keeps what it had for other children."""
    values = {path: max(size, original(path)) for path, size in wanted.items()}
    children: defaultdict[str, set[str]] = defaultdict(set)
    for path in wanted:
        while parent := path.rpartition("/")[0]:
            children[parent].add(path)
            path = parent
    # A container's own children share one need, and each is given all of it.
    for parent in sorted(children.keys() - wanted.keys(), key=len, reverse=True):
        added = sum(values[child] - original(child) for child in children[parent])
        values[parent] = max(original(parent) + added, sum(values[child] for child in children[parent]))
    return {path: size for path, size in values.items() if size > original(path)}
