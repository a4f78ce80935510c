"""The path diagram."""

from typing import Any

from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.pathways import status
from fmri_mediation.report.figures.sheet import GREY, INK, SMALL, Chart, Drawn, Look
from fmri_mediation.report.view import View
from fmri_mediation.report.wording import names_of, number

#: The letters on a line of the boxes at the ends, and of those in the middle.
_END_LETTERS, _MIDDLE_LETTERS = 14, 26
#: The height of a line of text, in inches. Two lines' worth lie between boxes.
_LINE, _GAP = 0.16, 2


def _draw(view: View, look: Look) -> Drawn:
    rows = list(view.leading.itertuples())
    texts = [
        f"{wrapped(look.name(row.mediator, 'mediator'), _MIDDLE_LETTERS)}\nab = {number(row.ab)}, {row.grade}"
        for row in rows
    ]
    direct = view.effect("direct")
    if direct is not None:
        texts.append(f"direct effect = {number(direct.estimate)}")
    treatment = wrapped(look.name(view.treatment, "treatment"), _END_LETTERS, 6)
    outcome = wrapped(look.name(view.outcome, "outcome"), _END_LETTERS, 6)
    lines = [len(text.splitlines()) + _GAP for text in texts]
    tallest = max(sum(lines), *(len(text.splitlines()) + _GAP for text in (treatment, outcome)))
    (ax,) = look.panels(_LINE * tallest + 0.1)
    ax.set(xlim=(0, 1), ylim=(max(sum(lines), 1), 0))
    ax.set_axis_off()
    start = _box(ax, (0.02, sum(lines) / 2), treatment, INK, "left")
    end = _box(ax, (0.98, sum(lines) / 2), outcome, INK, "right")
    levels = [sum(lines[:index]) + height / 2 for index, height in enumerate(lines)]
    for index, row in enumerate(rows):
        middle = _box(ax, (0.5, levels[index]), texts[index], look.colour(index), dashes="-" if row.is_found else ":")
        _arrow(ax, start, middle, look.colour(index), row.a, "a")
        _arrow(ax, middle, end, look.colour(index), row.b, "b")
    if direct is not None:
        middle = _box(ax, (0.5, levels[-1]), texts[-1], "none")
        _arrow(ax, start, middle, GREY, direct.estimate)
        _arrow(ax, middle, end, GREY, direct.estimate)
    mean = " Each is a mean over subjects, so ab need not be the product of a and b." if view.is_group else ""
    caption = f"Unpenalised effects in standard deviations; dashed arrows are negative.{mean} {status(view)}"
    through = names_of(view.leading) or "no mediator"
    return look.drawn(ax, caption, f"Path diagram from {view.treatment} to {view.outcome} through {through}.")


def _box(ax: Any, place: tuple[float, float], text: str, colour: Any, side: str = "center", dashes: str = "-") -> Any:
    frame = {
        "boxstyle": "round,pad=0.45",
        "facecolor": "white",
        "edgecolor": colour,
        "linestyle": dashes,
        "linewidth": 1.3,
    }
    return ax.text(*place, text, ha=side, multialignment="center", va="center", bbox=frame, zorder=3)


def _arrow(ax: Any, start: Any, end: Any, colour: Any, effect: float, path: str | None = None) -> None:
    """From the right of one box to the left of another, with the path's value at its middle."""
    line = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.3, "shrinkA": 8, "shrinkB": 7}
    line["linestyle"] = "--" if effect < 0 else "-"
    arrow = ax.annotate("", (0, 0.5), (1, 0.5), end, start, arrowprops=line, in_layout=False)
    if path:
        white = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        label = f"{path} = {number(effect)}"
        ax.annotate(
            label,
            (0.5, 0.5),
            xycoords=arrow,
            ha="center",
            va="center",
            fontsize=SMALL,
            bbox=white,
            zorder=4,
            in_layout=False,
        )


PATH_DIAGRAM = Chart("path_diagram", _draw)
