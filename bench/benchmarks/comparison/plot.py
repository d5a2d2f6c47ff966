"""Plots saving against harm: a panel for each workload, with each controller's line from 5 minutes to steady state."""

import math
from pathlib import Path

from matplotlib.figure import Figure

from bench.harness import figures
from bench.harness.summary import OURS, Results

_COLUMNS = 4
_LEAST_SHOWN = 0.001  # In percent. Lower rates are drawn here, as the axis is logarithmic and many are 0.


def draw(results: Results, file: Path) -> None:
    rows = math.ceil((len(results.workloads) + 1) / _COLUMNS)
    figure = Figure(figsize=(3 * _COLUMNS, 2.6 * rows), layout="constrained")
    for index, workload in enumerate(results.workloads, 1):
        panel = figure.add_subplot(rows, _COLUMNS, index, title=workload, xscale="log", xlim=(_LEAST_SHOWN / 2, 50))
        panel.axvspan(figures.PROMOTION_SLO * 100, 50, color="0.92", label="outside the SLO")
        for number, (name, marker) in enumerate(zip([OURS, *results.peers], "osD^vP", strict=False)):
            copy, color = f"{name}/{workload}", f"C{number}"
            harm = (
                results.median(copy, lambda each: each.early.promotions),
                results.median(copy, lambda each: each.late.promotions),
            )
            x = [max(_LEAST_SHOWN, 100 * share) for share in harm]
            y = [100 * results.median(copy, pick) for pick in (lambda f: f.early.saved, lambda f: f.late.saved)]
            panel.plot(x, y, color=color, marker=marker, markerfacecolor="white", linewidth=0.7, markersize=5)
            panel.plot(x[1], y[1], color=color, marker=marker, linestyle="", markersize=7, label=name)
        panel.set_ylim(-3, max(20, panel.get_ylim()[1]))
    key = figure.add_subplot(rows, _COLUMNS, len(results.workloads) + 1)
    key.set_axis_off()
    key.legend(*panel.get_legend_handles_labels(), loc="center", title="hollow: 5 min; solid: steady state")
    figure.supxlabel("promotions, % of the working set a minute")
    figure.supylabel("net saving, % of the footprint")
    figure.savefig(file, dpi=90)
