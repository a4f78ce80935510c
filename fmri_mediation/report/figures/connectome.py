"""A network's detected pathways, in the brain or around a circle."""

from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.arrays import ratio
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.pathways import draw_outline
from fmri_mediation.report.figures.sheet import GREY, INK, SMALL, WIDTH, Chart, Drawn, Look, key
from fmri_mediation.report.figures.slices import mark_sides, view_panels
from fmri_mediation.results.pairs import by_network, pairs_of
from fmri_mediation.results.scene import PLANES, views_of
from fmri_mediation.results.view import PEAK, View

#: More lines than this hide each other.
_MOST_LINES = 60
_MOST_NAMES, _NAME_LETTERS = 60, 22
_MOST_NUMBERED = 9
#: The height of a line of the key, in inches.
_LINE = 0.2
#: The areas of the smallest and the largest dot, in square points.
_DOT, _LARGEST_DOT = 5, 90


def _lines(view: View) -> pd.DataFrame:
    """The pairs with a detected pathway, from the largest."""
    return pairs_of(view, view.findings)


def _draw_graph(ax: Any, places: pd.DataFrame, view: View, look: Look, bend: float) -> None:
    """``places`` has two columns, by region."""
    from matplotlib.patches import FancyArrowPatch

    lines = _lines(view).head(_MOST_LINES)
    largest = lines["ab"].abs().max()
    for row in lines[::-1].itertuples():
        start, end = (tuple(places.loc[name]) for name in (row.mediator, row.outcome))
        turn = bend * np.sign(start[0] * end[1] - start[1] * end[0])  # on a circle, towards its middle
        line = FancyArrowPatch(start, end, arrowstyle="-", connectionstyle=f"arc3,rad={-turn}")
        line.set(
            color=look.colour(1 if row.ab > 0 else 0),
            linewidth=0.4 + 2.4 * min(look.width / WIDTH, 1) * abs(row.ab) / largest,
            alpha=0.8,
        )
        line.set(in_layout=False, zorder=3)
        ax.add_artist(line)
    direct = view.regions["direct"].abs().fillna(0)
    sizes = (_DOT + (_LARGEST_DOT - _DOT) * ratio(direct, direct.max(), otherwise=0)) * min(look.width / WIDTH, 1) ** 2
    colours = np.where(view.regions["q_direct"] <= view.record.fdr, INK, "white")
    ax.scatter(*places.loc[direct.index].to_numpy().T, sizes, colours, edgecolors=INK, linewidths=0.4, zorder=4)


def _numbered(view: View) -> list[str]:
    ends = _lines(view)[["mediator", "outcome"]].to_numpy().ravel()
    return list(dict.fromkeys([*ends, *view.regions.index]))[:_MOST_NUMBERED]


def _in_brain(view: View, look: Look) -> Any:
    """The regions of the largest pathways are numbered."""
    grid = view.scene.ground.grid
    (axes,) = view_panels(
        look, grid, 1, beside=0.2, above=0.1, below=0.3 + _LINE * (_MOST_NUMBERED + 3) / (1 if look.is_narrow else 3)
    )
    for ax, axis in zip(axes, views_of(grid), strict=True):
        draw_outline(ax, axis, view)
        mark_sides(ax, axis, GREY)
        _draw_graph(ax, view.regions[[PEAK[each] for each in PLANES[axis]]], view, look, bend=0)
        for count, name in enumerate(_numbered(view), 1):
            disc = {"boxstyle": "circle,pad=0.12", "facecolor": "white", "edgecolor": INK, "linewidth": 0.5}
            place = view.regions.loc[name, [PEAK[each] for each in PLANES[axis]]]
            ax.text(*place, str(count), ha="center", va="center_baseline", fontsize=SMALL, bbox=disc, zorder=6)
    return axes[0]


def _on_circle(view: View, look: Look) -> Any:
    names = by_network(view).index
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(names)) / len(names)
    places = pd.DataFrame({"x": np.cos(angles), "y": np.sin(angles)}, names)
    (ax,) = look.panels(min(6.0, look.room))
    ax.set(xlim=(-1.6, 1.6), ylim=(-1.6, 1.6), aspect="equal")
    ax.set_axis_off()
    _draw_graph(ax, places, view, look, bend=0.2)
    named = names if len(names) <= _MOST_NAMES else view.regions.index[: _MOST_NAMES // 4]
    for name in named:
        x, y = places.loc[name]
        text = wrapped(look.name(name, "region"), _NAME_LETTERS, 1)
        turned = {"rotation": np.degrees(np.arctan(y / x)), "rotation_mode": "anchor"}
        ax.text(1.07 * x, 1.07 * y, text, ha="left" if x > 0 else "right", va="center", fontsize=SMALL, **turned)
    return ax


def _draw(view: View, look: Look) -> Drawn:
    has_places = PEAK[0] in view.regions and view.regions[PEAK].notna().all(axis=None)
    is_in_brain = has_places and (view.scene.is_mni or view.scene.has_maps)
    ax = _in_brain(view, look) if is_in_brain else _on_circle(view, look)
    lines = _lines(view).head(_MOST_LINES)
    marks = {
        "ab above zero": (lines["ab"] > 0, "-", look.colour(1)),
        "ab below zero": (lines["ab"] < 0, "-", look.colour(0)),
        "direct effect": (view.regions["q_direct"] <= view.record.fdr, "o", INK),
    }
    entries = [
        (ax.plot([], [], "", alpha=0)[0], f"{count}. {wrapped(look.name(name, 'region'), _NAME_LETTERS + 4, 1)}")
        for count, name in enumerate(_numbered(view) if is_in_brain else (), 1)
    ]
    entries += [
        (ax.plot([], [], style, color=colour)[0], name) for name, (drawn, style, colour) in marks.items() if drawn.any()
    ]
    if entries:
        look.legend(ax, entries, columns=3, below=True)
    count = len(_lines(view))
    which = f"The {_MOST_LINES} largest of the detected pathways" if count > _MOST_LINES else "The detected pathways"
    caption = key(
        f"{which if count else 'No pathway is detected'}. A dot's size is the region's direct effect.",
        (marks["direct effect"][0], "It is black if that is detected."),
        (lines["confirmed"], "A line is a pair, as wide as its larger ab."),
    )
    return look.drawn(ax, caption, "A connectome of the pathways between regions.")


CONNECTOME = Chart(
    "connectome", _draw, lambda view: view.is_network, "it has one outcome, and not all", for_network=True
)
