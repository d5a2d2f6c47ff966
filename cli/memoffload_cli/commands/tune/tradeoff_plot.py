"""Plots the saving against the 98th-percentile promotion rate, for every setting that a search tried."""

import math
from collections.abc import Mapping
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from memoffload_autotuner import study

_FORMATS = (".png", ".svg", ".pdf")
_MAX_PANELS = 24
_COLUMNS = 3
_MIB = 1 << 20


class PlotError(Exception):
    pass


def check(file: Path) -> None:
    """Refuses a bad path before the search, which can take long."""
    if file.suffix.lower() not in _FORMATS:
        raise PlotError(f"cannot tell the format of {file}; end its name with {', '.join(_FORMATS)}")
    if not file.parent.is_dir():
        raise PlotError(f"there is no directory {file.parent}; make it, or give another --plot")


def draw(answers: Mapping[str, study.StudyResult], file: Path) -> None:
    """Draws a panel for each policy. If there are too many, it draws those that can save the most."""
    names = sorted(answers, key=lambda name: -max(each.saved for _, each in answers[name].tried))[:_MAX_PANELS]
    columns = min(_COLUMNS, len(names))
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(6 * columns, 4.2 * rows), layout="constrained")
    for index, name in enumerate(names, 1):
        _panel(figure.add_subplot(rows, columns, index), name, answers[name])
    try:
        figure.savefig(file, dpi=110)
    except OSError as error:
        raise PlotError(f"cannot write {file}: {error.strerror}; give another --plot") from error


def _panel(panel: Axes, name: str, answer: study.StudyResult) -> None:
    tried = {point: (100 * each.tail, each.saved / _MIB) for point, each in answer.tried}
    tails, savings = zip(*tried.values(), strict=True)
    edge = 1.1 * max(120, *tails)
    panel.set_title(name, parse_math=False)
    panel.set(
        xlabel="98th-percentile promotion rate, % of the SLO",
        ylabel="RAM saved on the searched history, MiB",
        xlim=(-edge / 50, edge),
    )
    panel.axvspan(100, edge, color="0.92", label="outside the SLO")
    panel.scatter(tails, savings, s=14, color="0.45", label="tried")
    marks = ((answer.current, "in force", "s"), (answer.candidate if answer.recommendation else None, "better", "*"))
    for each, label, marker in marks:
        if each and (place := tried.get(each.settings.numbers)):
            panel.scatter(*place, s=110, marker=marker, label=f"{label}: {each.settings}")
    panel.set_ylim(bottom=0)
    panel.legend(fontsize="small", loc="lower right")
