"""The pathways in the brain (the paper's Figure 7b)."""

from typing import Any

import numpy as np

from fmri_mediation.arrays import Array, ratio
from fmri_mediation.files import read_json
from fmri_mediation.imaging.anatomy import in_nilearn
from fmri_mediation.record import layout
from fmri_mediation.report.figures import sheet
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import GREY, INK, SMALL, Chart, Drawn, Look
from fmri_mediation.report.figures.slices import mark_sides, show, view_panels
from fmri_mediation.report.wording import named, names_of, number, with_interval
from fmri_mediation.results.scene import PLANES, Layer, views_of
from fmri_mediation.results.view import View, peak_of

_STAR = {"marker": "*", "markersize": 11, "color": INK, "markeredgecolor": "white", "linestyle": "", "zorder": 4.5}
#: The height of a line of text, in inches.
_LINE = 0.19
#: A map's peak covers this share of what lies behind it.
_DARKEST_SHADOW = 0.7
#: For each view: the drawing's name, and the scale and origin that put it in MNI space.
_DRAWINGS = (("side", 0.38, (-108, -70)), ("back", 0.39, (-73, -73)), ("top", (0.36, 0.37), (-71, -107)))
_BENDS, _CLEAR_MM = (0.08, -0.08, 0.25, -0.25, 0.45, -0.45), 12.0


def status(view: View) -> str:
    """A sentence on what the leading pathways are."""
    if view.leading.empty:
        return "Pathway Lasso selected no pathway."
    if view.findings.empty:
        return "None of these is detected; they are only the best candidates."
    if not view.leading["is_found"].all():
        return "Those with a solid frame are detected."
    if len(view.findings) == 1:
        return "The pathway is detected."
    if more := len(view.findings) - len(view.leading):
        return f"All are detected. The tables hold {more} more."
    return "All are detected."


def _draw(view: View, look: Look) -> Drawn:
    grid = view.scene.ground.grid
    treatment = wrapped(look.name(view.treatment, "treatment"), look.letters // 4, 3)
    key = [_key_line(number, row, look) for number, row in enumerate(view.leading.itertuples(), 1)]
    outcome = wrapped(f"Outcome: {look.name(view.outcome, 'outcome')}", look.letters)
    lines = sum(len(text.splitlines()) for text in (treatment, outcome, *key))
    (axes,) = view_panels(look, grid, 1, beside=0.2, above=0.4, below=_LINE * lines)
    for ax, axis in zip(axes, views_of(grid), strict=True):
        _draw_brain(ax, axis, view, look)
        frame = {"boxstyle": "round,pad=0.3", "facecolor": "white", "edgecolor": INK}
        ax.set_title(treatment, loc="center", bbox=frame, pad=8)
        ax.set_anchor("S")
        _draw_arrows(ax, list(PLANES[axis]), view, look)
    star = axes[0].plot([], [], **_STAR, alpha=float(view.centre is not None))[0]
    discs = [axes[0].plot([], [], "o", markersize=9, color=look.colour(index))[0] for index in range(len(key))]
    look.legend(axes[0], [(star, outcome), *zip(discs, key, strict=True)], columns=1, below=True)
    onwards = " and on to the outcome, the star (b)" if view.centre is not None else ""
    caption = sheet.key(
        f"Pathways from {view.treatment} to {view.outcome_in_words}. Arrows run from the treatment to each mediator "
        f"(a){onwards}. They show the model's direction, which the data cannot prove.",
        (view.leading[["a", "b"] if onwards else ["a"]].to_numpy() < 0, "Dashed ones are negative."),
        (True, status(view)),
    )
    through = names_of(view.leading) or "no mediator"
    return look.drawn(axes[0], caption, f"Views through the brain, with pathways through {through}.")


def _key_line(place: int, row: Any, look: Look) -> str:
    name = wrapped(f"{place}. {look.name(row.mediator, 'mediator', named(row))}", look.letters)
    ab = with_interval(row.ab, row.ci_low, row.ci_high)
    parts = [f"a = {number(row.a)}, b = {number(row.b)}", f"ab = {ab}, {row.grade}"]
    return "\n".join([name, *parts] if look.is_narrow else [name, "; ".join(parts)])


def _glass_brain(axis: int) -> Any:
    """nilearn's drawing, from its file, as its plotting takes two seconds to import."""
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path

    side, scale, origin = _DRAWINGS[axis]
    lines = read_json(in_nilearn(f"plotting/glass_brain_files/brain_schematics_{side}.json"))["paths"]
    strokes = [(line, np.array(item["pts"])) for line in lines for item in line["items"]]
    # matplotlib's code for a line or a curve is the number of its points.
    paths = [
        Path(points * scale + origin, [int(Path.MOVETO), *[len(points)] * (len(points) - 1)]) for _, points in strokes
    ]
    style: Any = {name: [line[name] for line, _ in strokes] for name in ("edgecolor", "linewidth")}
    return PathCollection(paths, facecolor="none", alpha=0.4, in_layout=False, **style)


def draw_outline(ax: Any, axis: int, view: View) -> None:
    """The glass brain, or the shadow of the data's own."""
    scene = view.scene
    if scene.is_mni:
        ax.add_collection(_glass_brain(axis), autolim=False)
    else:
        show(ax, scene.ground.values.max(axis=axis), scene.ground.grid, axis, "bilinear", cmap="gray_r", vmin=0, vmax=3)


def _draw_brain(ax: Any, axis: int, view: View, look: Look) -> None:
    """Each map's shadow in the brain's outline."""
    draw_outline(ax, axis, view)
    if view.scene.has_maps and layout.THRESHOLDED in view.images and (layers := view.leading_maps()):
        show(ax, _shadows(layers, axis, look), layers[0].grid, axis, "bilinear")
    mark_sides(ax, axis, GREY)


def _shadows(layers: list[Layer], axis: int, look: Look) -> Array:
    """Each map's shadow laid over those before it. They are one image, as enlarging an image for print is slow."""
    paint = covered = np.zeros(())
    for index, layer in enumerate(layers):
        shadow = np.abs(layer.values).max(axis=axis)[..., None]
        opacity = _DARKEST_SHADOW * ratio(shadow, shadow.max(), otherwise=0)
        paint = opacity * look.colour(index)[:3] + (1 - opacity) * paint
        covered = opacity + (1 - opacity) * covered
    return np.dstack([ratio(paint, covered, otherwise=0), covered]).clip(0, 1)


def _draw_arrows(ax: Any, plane: list[int], view: View, look: Look) -> None:
    treatment = (np.mean(ax.get_xlim()), ax.get_ylim()[1])
    for index, row in enumerate(view.leading.itertuples()):
        peak = peak_of(row)[plane]
        if np.isnan(peak).any():
            continue
        colour = look.colour(index)
        _arrow(
            ax,
            treatment,
            peak,
            colour,
            row.a,
            _bend_past(treatment, peak, None if view.centre is None else view.centre[plane]),
        )
        if view.centre is not None:
            _arrow(ax, peak, view.centre[plane], colour, row.b, bend=0.15)
        ax.plot(*peak, "o", markersize=12 * look.scale, color=colour, markeredgecolor="white", zorder=5, clip_on=False)
        ax.text(*peak, str(index + 1), color="white", fontsize=SMALL, ha="center", va="center_baseline", zorder=6)
    if view.centre is not None:
        ax.plot(*view.centre[plane], **_STAR | {"markersize": 19 * look.scale}, clip_on=False)


def _bend_past(start: Any, end: Array, outcome: Array | None) -> float:
    """The slightest bend at which an arrow passes clear of the outcome, or else the one that passes farthest."""
    if outcome is None:
        return _BENDS[0]
    along = np.linspace(0, 1, 50)[:, None]
    across, up = end - start

    def clearance(bend: float) -> float:
        curve = start + along * (end - start) + 2 * along * (1 - along) * bend * np.array([up, -across])
        return min(float(np.linalg.norm(curve - outcome, axis=1).min()), _CLEAR_MM)

    return max(_BENDS, key=clearance)


def _arrow(ax: Any, start: Any, end: Any, colour: Any, effect: float, bend: float) -> None:
    from matplotlib.patches import FancyArrowPatch

    arrow = FancyArrowPatch(
        tuple(start), tuple(end), arrowstyle="-|>", connectionstyle=f"arc3,rad={bend}", mutation_scale=10, shrinkB=7
    )
    arrow.set(color=colour, zorder=4, clip_on=False, in_layout=False)
    arrow.set(linewidth=1 + 2 * min(abs(np.nan_to_num(effect)), 1), linestyle=(0, (3, 1.5)) if effect < 0 else "-")
    ax.add_artist(arrow)


BRAIN_PATHWAYS = Chart(
    "brain_pathways",
    _draw,
    lambda view: view.has_places and (view.scene.is_mni or view.scene.has_maps),
    "its mediators have no places",
)
