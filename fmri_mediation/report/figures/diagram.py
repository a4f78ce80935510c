"""The path diagram."""

from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.report.answer.pathways import of_mediators
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.pathways import status
from fmri_mediation.report.figures.sheet import GREY, INK, SMALL, Chart, Drawn, Look, key
from fmri_mediation.report.wording import names_of, number
from fmri_mediation.results.view import View

#: The letters on a line of the boxes at the ends, and of those in the middle.
_END_LETTERS, _MIDDLE_LETTERS = 14, 28
#: The height of a line of text, in inches. Two lines' worth lie between boxes.
_LINE, _GAP = 0.165, 2
#: A rest under this share of the total effect is rounding.
_NOTHING = 1e-4


def _parts(view: View) -> dict[str, float]:
    """Beside the pathways that are drawn, what else the total effect is made of."""
    total, direct = view.effect("total"), view.effect("direct")
    if total is None or direct is None:
        return {}
    rest = total.estimate - direct.estimate - view.leading["ab"].sum()
    # With no other mediator, a rest comes only from a, b and the total each having weights of their own.
    name = "other pathways" if view.tested > len(view.leading) else "remainder"
    return {name: rest} if abs(rest) > _NOTHING * abs(total.estimate) else {}


def _with_error(name: str, estimate: float, error: float) -> str:
    return f"{name} = {number(estimate)}" + (f" ({number(error)})" if pd.notna(error) else "")


def _draw(view: View, look: Look) -> Drawn:
    rows = list(view.leading.itertuples())
    table = of_mediators(view, view.leading)
    told = np.reshape([_with_error(each.quantity, each.estimate, each.se) for each in table.itertuples()], (-1, 3))
    texts = []
    for row, (a, b, ab) in zip(rows, told, strict=True):
        name = wrapped(look.name(row.mediator, "mediator"), look.fitting(_MIDDLE_LETTERS))
        # A narrow figure has no room on its arrows.
        texts.append("\n".join([name, a, b, ab, row.grade] if look.is_narrow else [name, f"{ab}, {row.grade}"]))
    total, direct = view.effect("total"), view.effect("direct")
    others = _parts(view)
    texts += [f"{name} = {number(size)}" for name, size in others.items()]
    sizes = list(others.values())
    if direct is not None:
        texts.append(_with_error("direct, c′", direct.estimate, direct.se))
        sizes.append(direct.estimate)
    treatment = wrapped(look.name(view.treatment, "treatment"), look.fitting(_END_LETTERS), 6)
    outcome = wrapped(look.name(view.outcome, "outcome"), look.fitting(_END_LETTERS), 6)
    lines = [len(text.splitlines()) + _GAP for text in texts]
    tallest = max(sum(lines), *(len(text.splitlines()) + _GAP for text in (treatment, outcome)))
    (ax,) = look.panels(_LINE * (tallest + _GAP) + 0.1)
    ax.set(xlim=(0, 1), ylim=(max(sum(lines), 1), 0))
    ax.set_axis_off()
    if total is not None:
        ax.set_title(_with_error("Total effect, c", total.estimate, total.se), loc="center")
    start = _box(ax, (0.02, sum(lines) / 2), treatment, INK, "left")
    end = _box(ax, (0.98, sum(lines) / 2), outcome, INK, "right")
    levels = [sum(lines[:index]) + height / 2 for index, height in enumerate(lines)]
    for index, (row, (a, b, _)) in enumerate(zip(rows, told, strict=True)):
        middle = _box(ax, (0.5, levels[index]), texts[index], look.colour(index), dashes="-" if row.is_found else ":")
        _arrow(ax, start, middle, look.colour(index), row.a, None if look.is_narrow else a)
        _arrow(ax, middle, end, look.colour(index), row.b, None if look.is_narrow else b)
    for level, text, size in zip(levels[len(rows) :], texts[len(rows) :], sizes, strict=True):
        middle = _box(ax, (0.5, level), text, "none")
        _arrow(ax, start, middle, GREY, size)
        _arrow(ax, middle, end, GREY, size)
    caption = key(
        "Unpenalised effects in standard deviations.",
        (table["se"].notna(), "Standard errors are in brackets."),
        (total is not None and direct is not None, "The effects in the middle add up to the total."),
        (np.less([*table["estimate"][table["quantity"] != "ab"], *sizes], 0), "Dashed arrows are negative."),
        (view.is_group, "Each is a mean over subjects, so ab need not be the product of a and b."),
        (True, status(view)),
    )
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


def _arrow(ax: Any, start: Any, end: Any, colour: Any, effect: float, label: str | None = None) -> None:
    """From the right of one box to the left of another, with a label at its middle."""
    line = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.3, "shrinkA": 8, "shrinkB": 7}
    line["linestyle"] = "--" if effect < 0 else "-"
    arrow = ax.annotate("", (0, 0.5), (1, 0.5), end, start, arrowprops=line, in_layout=False)
    if label:
        white = {"facecolor": "white", "edgecolor": "none", "pad": 1}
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
