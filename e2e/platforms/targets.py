"""The targets, and the table of figures."""

from collections.abc import Iterator, Mapping

from e2e.platforms.measurement import MINUTES, Figures, Observed

_LEAST_OFFLOADED = 0.8
_PROMOTION_SLO, _PRESSURE_SLO = 0.002, 0.001  # A policy's defaults.
_SAVING_TOLERANCE, _OBSERVE_TOLERANCE = 0.1, 0.15


def misses(figures: Figures) -> Iterator[str]:
    if figures.offloaded < _LEAST_OFFLOADED:
        yield f"only {figures.offloaded:.0%} of the cold memory was offloaded"
    if figures.promotions > _PROMOTION_SLO or figures.pressure > _PRESSURE_SLO:
        yield f"promotions of {figures.promotions:.2%} or pressure of {figures.pressure:.2%} are over the SLO"
    if figures.written:
        yield f"{figures.written} bytes were written to a disk"
    if abs(figures.reported_saving - 1) > _SAVING_TOLERANCE:
        yield f"the reported saving is {figures.reported_saving:.0%} of the node's gain"
    for when, observed in ("before", figures.before_the_move), ("after", figures.after_the_move):
        for name, share in observed._asdict().items():
            if share is None or abs(share - 1) > _OBSERVE_TOLERANCE:
                yield f"{when} the move, Observe's {name} figure is {_shown(share)} of the truth"


def table(by_profile: Mapping[str, Figures]) -> str:
    headings = (
        *("profile", f"cold memory out in {MINUTES} minutes", "promotions a minute: mean, worst", "on disk"),
        *("reported saving", "`Observe`: cold, saveable", "after the hot set moves"),
    )
    rows = [
        (
            *(name, _shown(each.offloaded), f"{each.promotions:.2%}, {each.worst_minute:.2%}"),
            *(str(each.written), _shown(each.reported_saving), _pair(each.before_the_move), _pair(each.after_the_move)),
        )
        for name, each in by_profile.items()
    ]
    return "\n".join(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows))


def _pair(observed: Observed) -> str:
    return ", ".join(map(_shown, observed))


def _shown(share: float | None) -> str:
    return "none" if share is None else f"{share:.0%}"
