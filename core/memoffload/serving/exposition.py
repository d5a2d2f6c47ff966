"""Renders series in Prometheus's text format, for all three services.

prometheus_client makes an object of each sample, and sorts and escapes its labels anew. A full node has 14,000 series
that share a few hundred sets of labels, so that took most of the agent's CPU. The text here is the same as its own.
"""

from collections.abc import Iterable
from functools import lru_cache

import prometheus_client
from prometheus_client.utils import floatToGoString

from memoffload import metrics

_IN_HELP = str.maketrans({"\\": r"\\", "\n": r"\n"})
_IN_LABELS = _IN_HELP | str.maketrans({'"': r"\""})


def render(every: Iterable[metrics.Series]) -> bytes:
    """A family may have only one header, so its series are gathered wherever they come."""
    families: dict[str, bytearray] = {}
    for series in every:
        metric, value = series[:2]
        if value is None:
            continue
        name = metric.name
        if name not in families:
            header = f"# HELP {name} {metric.help.translate(_IN_HELP)}\n# TYPE {name} {metric.type}\n"
            families[name] = bytearray(header.encode())
        number = floatToGoString(value)  # type: ignore[no-untyped-call]
        families[name] += f"{name}{_labels(metric.labels, series[2:])} {number}\n".encode()
    return b"".join([*families.values(), prometheus_client.generate_latest(prometheus_client.PROCESS_COLLECTOR)])


@lru_cache(maxsize=32)  # The series of one container follow each other.
def _labels(names: tuple[str, ...], values: tuple[str, ...]) -> str:
    pairs = [f'{name}="{value.translate(_IN_LABELS)}"' for name, value in sorted(zip(names, values, strict=True))]
    return f"{{{','.join(pairs)}}}" if pairs else ""
