"""The report as one HTML file that loads nothing else."""

import base64
import math
from pathlib import Path

import jinja2

import memoffload
from memoffload.api import scalars
from memoffload_cli import output, workload_history
from memoffload_cli.commands.report import plots, totals


class PageError(Exception):
    pass


def check(file: Path) -> None:
    """Refuses a bad path before the slow queries. Requiring .html keeps a mistyped -f from overwriting a policy."""
    if file.suffix.lower() not in (".html", ".htm"):
        raise PageError(f"{file} is to hold a web page; end its name with .html")
    if not file.parent.is_dir():
        raise PageError(f"there is no directory {file.parent}; make it, or give another --file")


def write(
    file: Path, usage: workload_history.WorkloadUsage, figures: totals.ReportFigures, subject: str, currency: str
) -> None:
    def money(amount: float | None) -> str:
        if amount is None:
            return output.UNKNOWN
        return f"{currency}{' ' * currency.isalpha()}{amount:,.{2 if amount < 1000 else 0}f}"

    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    pages.filters |= {"gib": _gib, "money": money, "record": _share, "duration": _duration, "source": _source}
    text = pages.get_template("report.html.jinja").render(
        figures=figures,
        subject=subject,
        version=memoffload.__version__,
        timeline=plots.timeline(usage),
        largest=plots.largest(figures.workloads) if figures.workloads else None,
    )
    try:
        file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise PageError(f"cannot write {file}: {error.strerror}; give another --file") from error


def _gib(size: int | None) -> str:
    return output.UNKNOWN if size is None else f"{size / totals.GIB:,.2f}"


def _share(fraction: float | None) -> str:
    """The percentage is rounded down, so that 100% means that there was no exception."""
    return output.UNKNOWN if fraction is None else f"{math.floor(round(fraction * 1e4, 6)) / 100:g}%"


def _duration(seconds: float) -> str:
    return scalars.format_duration(seconds if seconds < 600 else round(seconds / 60) * 60)


def _source(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
