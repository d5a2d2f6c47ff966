"""What `top` shows: savings beside harm, summed by policy, node or pod."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from rich import live, text

from memoffload import kube
from memoffload.api import scalars
from memoffload_cli import cluster_reader, output

_KEYS = {"policy": ("policy",), "node": ("node",), "pod": ("namespace", "pod")}
_SIZES = ("resident", "cold", "offloaded", "saved", "saveable")
_RATES = {
    "memory_pressure": ("MEMORY-PSI", "memoryPressure", output.share),
    "io_pressure": ("IO-PSI", "ioPressure", output.share),
    "promotion_rate": ("PROMOTIONS", "promotionRate", output.share),
}
_ORDER = {"saved": "savedBytes", "saveable": "saveableBytes", "harm": "sloLoad"}


def rows(containers: Iterable[cluster_reader.ManagedContainer], by: str, order: str) -> list[output.Row]:
    groups: defaultdict[tuple[str, ...], list[cluster_reader.ManagedContainer]] = defaultdict(list)
    for each in containers:
        names = each._asdict() | {"pod": each.pod or each.container}
        groups[tuple(names[key] for key in _KEYS[by])].append(each)
    found = [dict(zip(_KEYS[by], names, strict=True)) | _figures(group) for names, group in sorted(groups.items())]
    return sorted(found, key=lambda row: -(row.get(_ORDER.get(order, "")) or 0))


def table(found: Sequence[output.Row], by: str) -> str:
    columns: list[output.Column] = [(key.upper(), key, str) for key in _KEYS[by]]
    columns += [(name.upper(), f"{name}Bytes", output.size) for name in _SIZES]
    columns += [*_RATES.values(), ("OF-SLO", "sloLoad", "{:.0%}".format), ("HARMED", "harmedContainers", str)]
    return output.table([*columns, ("AGE", "reportedAt", output.age)], found)


def follow(first: str, read: Callable[[], str], seconds: float) -> None:
    """Redraws the table until Ctrl-C. While the API server is unreachable, the last table stays, with a warning."""
    shown, warning = first, ""
    with live.Live(auto_refresh=False, screen=True) as screen:
        try:
            while True:
                screen.update(text.Text(warning + shown, no_wrap=True, overflow="crop"), refresh=True)
                time.sleep(seconds)
                try:
                    shown, warning = read(), ""
                except kube.ApiError as error:
                    warning = f"These figures are old: {error}\n"
        except KeyboardInterrupt:
            return


def _figures(group: Sequence[cluster_reader.ManagedContainer]) -> dict[str, object]:
    """Sizes are sums, and rates are the worst container's."""

    def known(field: str) -> list[float]:
        return [value for each in group if (value := getattr(each.report, field)) is not None]

    loads = [
        rate / scalars.fraction(getattr(each.settings, field))
        for each in group
        for field in _RATES
        if (rate := getattr(each.report, field)) is not None
    ]
    sizes = {name: known(f"{name}_bytes") for name in _SIZES}
    oldest = min((each.reported_at for each in group if each.reported_at), default=None)
    return {
        **{f"{name}Bytes": sum(values) if values else None for name, values in sizes.items()},
        **{key: max(known(field), default=None) for field, (_, key, _) in _RATES.items()},
        "sloLoad": max(loads, default=None),
        "harmedContainers": sum(known("harmed")) if known("harmed") else None,
        "reportedAt": oldest and oldest.isoformat(),
    }
