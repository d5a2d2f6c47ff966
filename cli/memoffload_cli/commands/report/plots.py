"""The report's plots, as SVG."""

import io
from collections.abc import Sequence

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from memoffload_autotuner import prometheus
from memoffload_cli import workload_history
from memoffload_cli.commands.report import totals
from memoffload_cli.commands.report.totals import GIB

_SAVED, _SAVEABLE, _OVER, _HARMED = "#1b7f5c", "#a9d9c4", "#8a94a0", "#c2410c"
_MAX_BARS = 10
_MAX_NAME_LENGTH = 48
_WIDTH = 10


def timeline(usage: workload_history.WorkloadUsage) -> bytes:
    """Plots savings and harm over time. Periods with no samples are left blank."""
    known = np.flatnonzero(~np.isnan(usage.containers))
    span = slice(known[0], known[-1] + 1)

    def total(series: workload_history.ByWorkload) -> prometheus.Values:
        sums = np.nansum([np.zeros(usage.steps.number), *series.values()], axis=0)
        return np.where(np.isnan(usage.containers), np.nan, sums)[span]

    times = usage.steps.times[span].astype("datetime64[s]")
    saved, saveable, rated = total(usage.saved) / GIB, total(usage.saveable) / GIB, total(usage.rated)
    figure = Figure(figsize=(_WIDTH, 3.9), layout="constrained")
    sizes, harm = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    sizes.fill_between(times, 0, saved, color=_SAVED, linewidth=0, label="saved")
    sizes.fill_between(times, saved, saved + saveable, color=_SAVEABLE, linewidth=0, label="could also be saved")
    _finish(sizes, "GiB")
    for series, color, label in ((usage.over_slo, _OVER, "over an SLO"), (usage.harmed, _HARMED, "harmed")):
        harm.plot(
            times, 100 * total(series) / np.where(rated > 0, rated, np.nan), color=color, label=label, clip_on=False
        )
    _finish(harm, "% of containers")
    harm.set_xlabel("UTC")
    harm.set_ylim(top=max(1, harm.get_ylim()[1]))
    harm.xaxis.set_major_formatter(dates.ConciseDateFormatter(harm.xaxis.get_major_locator(), show_offset=False))
    return _svg(figure)


def largest(rows: Sequence[totals.ReportRow]) -> bytes:
    shown = rows[:_MAX_BARS][::-1]
    names = ["/".join(filter(None, (each.namespace, each.workload)))[-_MAX_NAME_LENGTH:] for each in shown]
    saved, saveable = (
        np.array([size or 0 for size in sizes]) / GIB
        for sizes in zip(*((each.saved_bytes, each.saveable_bytes) for each in shown), strict=True)
    )
    figure = Figure(figsize=(_WIDTH, 0.7 + 0.28 * len(shown)), layout="constrained")
    bars = figure.subplots()
    bars.barh(range(len(shown)), saved, color=_SAVED)
    bars.barh(range(len(shown)), saveable, left=saved, color=_SAVEABLE)
    bars.set_yticks(range(len(shown)), names, parse_math=False)
    bars.set_xlim(0, 1.05 * (saved + saveable).max() or 1)
    bars.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g} GiB"))
    bars.spines[["top", "right"]].set_visible(False)
    return _svg(figure)


def _finish(axes: Axes, unit: str) -> None:
    axes.set_ylabel(unit)
    axes.set_ylim(bottom=0)
    axes.margins(x=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)


def _svg(figure: Figure) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="svg")
    return buffer.getvalue()
