"""The pathways in the brain (the paper's Figure 7b)."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.patches import FancyArrowPatch

from fmri_mediation.arrays import Array
from fmri_mediation.record import layout
from fmri_mediation.report.figures.glass import draw_outline
from fmri_mediation.report.figures.lettering import count_lines, wrapped
from fmri_mediation.report.figures.painting import Picture, row_of_views
from fmri_mediation.report.figures.scene import PLANES, Scene, views_of
from fmri_mediation.report.figures.sheet import GREY, INK, LINE, SMALL, WIDTH, Box, Drawn, Look
from fmri_mediation.report.view import View, peak_of
from fmri_mediation.report.wording import named, names_of, number, span

#: Where the key's columns begin or end, in inches.
_NAME_AT, _NAME_WIDTH, _GRADE_AT = 0.4, 2.75, 6.25
_NUMBERS_END_AT = {"a": 3.6, "b": 4.1, "ab": 4.7, "95% interval": 6.1}
_STAR = {"marker": "*", "s": 190, "color": INK, "edgecolor": "white", "linewidth": 0.6, "zorder": 7, "clip_on": False}


def can_draw(view: View, scene: Scene) -> bool:
    return view.has_places and (scene.is_mni or scene.has_maps)


def status(view: View) -> str:
    """A sentence on what the leading pathways are."""
    if view.leading.empty:
        return "No pathway was selected."
    if view.findings.empty:
        return f"None of these is {view.found}; they are only the best candidates."
    more = len(view.findings) - len(view.leading)
    return f"All are {view.found}." + (
        f" The tables hold {more} smaller ones." if more > 1 else " The tables hold one more." * more
    )


def brain_pathways(view: View, look: Look, scene: Scene) -> Drawn:
    grid = scene.ground.grid
    rows = list(view.leading.itertuples())
    shapes = row_of_views(grid, Box(0.1, 0, WIDTH - 0.2, 3.0))
    treatment = wrapped(look.name(view.treatment, "treatment"), max(min(box.width for box in shapes) - 0.3, 0.8), 3)
    top = LINE * count_lines(treatment) + 0.3
    indent = (WIDTH - sum(box.width for box in shapes)) / 2
    boxes = row_of_views(grid, Box(indent, top, WIDTH - 0.2, 3.0))
    names = [wrapped(look.name(row.mediator, "mediator", named(row)), _NAME_WIDTH) for row in rows]
    outcome = wrapped(f"Outcome: {look.name(view.outcome, 'outcome')}", _NAME_WIDTH)
    key = Box(0, top + boxes[0].height + 0.1, WIDTH, sum(LINE * count_lines(each) + 0.06 for each in (outcome, *names)))
    axes = look.panels(key.top + key.height + 0.1, boxes)
    for ax, axis, box in zip(axes, views_of(grid), boxes, strict=True):
        _draw_brain(ax, axis, view, look, scene)
        left, right, bottom, upper = grid.extent(axis)
        stimulus = ((left + right) / 2, upper + (upper - bottom) * 0.12 / box.height)
        frame = {"boxstyle": "round,pad=0.3", "facecolor": "white", "edgecolor": INK}
        ax.text(*stimulus, treatment, ha="center", va="bottom", bbox=frame, zorder=6)
        _draw_arrows(ax, list(PLANES[axis]), stimulus, view, look)
        ax.set(xlim=(left, right), ylim=(bottom, upper))
    _draw_key(axes[0].inset_axes(key.within(boxes[0])), key, outcome, names, view, look)
    onwards = " and on to the outcome, the star (b)" if view.centre is not None else ""
    caption = (
        f"Pathways from {view.treatment} to {view.outcome}. Arrows run from the treatment to each mediator (a)"
        f"{onwards}; dashed ones are negative. They show the model's direction, which the data cannot prove. "
        f"{status(view)}"
    )
    through = names_of(view.leading) or "no mediator"
    return look.drawn(axes[0], caption, f"Views through the brain, with pathways through {through}.")


def _draw_brain(ax: Any, axis: int, view: View, look: Look, scene: Scene) -> None:
    picture = Picture(scene.ground.grid, axis, shade=1.0)
    if not scene.is_mni:
        picture.channels -= 0.35 * picture.enlarged(scene.ground, scene.ground.values.max(axis=axis))
    if scene.has_maps and layout.THRESHOLDED in view.images:
        for index, layer in enumerate(scene.leading_maps()):
            shadow = np.abs(layer.values).max(axis=axis)
            strength = np.clip(picture.enlarged(layer, shadow) / max(shadow.max(), 1e-30), 0, 1)
            picture.paint(to_rgb(look.colour(index)), 0.7 * strength)
    picture.show(ax, GREY)
    if scene.is_mni:
        draw_outline(ax, axis)


def _draw_arrows(ax: Any, plane: list[int], stimulus: tuple[float, float], view: View, look: Look) -> None:
    for index, row in enumerate(view.leading.itertuples()):
        peak = peak_of(row)[plane]
        if np.isnan(peak).any():
            continue
        _arrow(ax, stimulus, peak, look.colour(index), row.a, bend=0.08)
        if view.centre is not None:
            _arrow(ax, peak, view.centre[plane], look.colour(index), row.b, bend=0.15)
        _badge(ax, peak, index, look)
    if view.centre is not None:
        ax.scatter(*view.centre[plane], **_STAR)


def _arrow(ax: Any, start: Any, end: Array, colour: Any, effect: float, bend: float) -> None:
    shape = {
        "arrowstyle": "-|>",
        "mutation_scale": 10,
        "shrinkA": 6,
        "shrinkB": 7,
        "connectionstyle": f"arc3,rad={bend}",
    }
    arrow = FancyArrowPatch(start, tuple(end), color=colour, zorder=4, clip_on=False, **shape)  # type: ignore[arg-type]
    arrow.set_linewidth(1 + 2 * min(abs(np.nan_to_num(effect)), 1))
    arrow.set_linestyle((0, (3, 1.5)) if effect < 0 else "-")
    ax.add_artist(arrow)


def _badge(ax: Any, point: Any, index: int, look: Look) -> None:
    """A pathway's number on a disc of its colour."""
    ax.plot(*point, "o", markersize=12, color=look.colour(index), markeredgecolor="white", zorder=5, clip_on=False)
    ax.text(*point, str(index + 1), color="white", fontsize=SMALL, ha="center", va="center_baseline", zorder=6)


def _draw_key(ax: Any, box: Box, outcome: str, names: list[str], view: View, look: Look) -> None:
    """A small table. The axes' units are inches."""
    ax.set(xlim=(0, WIDTH), ylim=(box.height, 0))
    ax.set_axis_off()
    top = 0.0

    def line(name: str, numbers: list[str], grade: str) -> float:
        nonlocal top
        height = LINE * count_lines(name) + 0.06
        middle = top + height / 2
        top += height
        ax.text(_NAME_AT, middle, name, va="center")
        for end, text in zip(_NUMBERS_END_AT.values(), numbers, strict=True):
            ax.text(end, middle, text, ha="right", va="center", fontsize=SMALL)
        ax.text(_GRADE_AT, middle, grade, va="center", fontsize=SMALL)
        return middle

    heading = line(outcome, list(_NUMBERS_END_AT), "evidence")
    ax.plot([0.12, WIDTH - 0.1], [top, top], color=GREY, linewidth=0.5)
    if view.centre is not None:
        ax.scatter(_NAME_AT / 2, heading, **_STAR)
    for index, (row, name) in enumerate(zip(view.leading.itertuples(), names, strict=True)):
        interval = "" if np.isnan(row.ci_low) else span(row.ci_low, row.ci_high)
        middle = line(name, [number(row.a), number(row.b), number(row.ab), interval], row.grade)
        _badge(ax, (_NAME_AT / 2, middle), index, look)
