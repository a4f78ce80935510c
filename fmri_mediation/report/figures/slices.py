"""Slices through the brain: the mediators' maps (the paper's Figure 7a), the mask, and the voxelwise maps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, to_rgb

from fmri_mediation.arrays import Array
from fmri_mediation.errors import counted
from fmri_mediation.inference.options import ALPHA
from fmri_mediation.record import layout
from fmri_mediation.report.figures.lettering import count_lines, wrapped
from fmri_mediation.report.figures.painting import Picture, row_of_views
from fmri_mediation.report.figures.pathways import status
from fmri_mediation.report.figures.scene import Layer, Scene, views_of
from fmri_mediation.report.figures.sheet import INK, LINE, SMALL, WIDTH, Box, Drawn, Look, grid
from fmri_mediation.report.view import View, peak_of
from fmri_mediation.report.wording import named, names_of, number, whole

_WEIGHTS = LinearSegmentedColormap.from_list("", [(0, "#B8F0FF"), (0.5, "#0050C8"), (0.5, "#B43C00"), (1, "#FFE45C")])
_ROOM = Box(0.1, 0, WIDTH - 1.0, 1.9)
#: An outline is this many pixels thick.
_OUTLINE = 2


@dataclass(frozen=True)
class _Row:
    """A thresholded map, cut through a point."""

    title: str
    layer: Layer
    point: Array


def _rows_of_axes(look: Look, ground: Layer, titles: list[str]) -> list[list[Any]]:
    titles = [wrapped(title, WIDTH - 0.2, 3) for title in titles]
    boxes = []
    top = 0.0
    for title in titles:
        top += LINE * count_lines(title) + 0.16
        boxes += row_of_views(ground.grid, Box(_ROOM.left, top, _ROOM.width, _ROOM.height))
        top += boxes[-1].height
    axes = look.panels(top + 0.1, boxes)
    count = len(axes) // len(titles)
    for ax, title in zip(axes[::count], titles, strict=True):
        ax.set_title(title, pad=4)
    return [axes[start : start + count] for start in range(0, len(axes), count)]


def _slice_of(ground: Layer, axis: int, point: Array) -> Picture:
    picture = Picture(ground.grid, axis, shade=0.0)
    picture.channels += 0.87 * picture.enlarged(ground, ground.cut(axis, point[axis]))
    return picture


def _show(picture: Picture, ax: Any, point: Array) -> None:
    picture.show(ax, "white")
    label = f"{'xyz'[picture.axis]} = {whole(point[picture.axis])}"
    ax.text(0.03, 0.02, label, transform=ax.transAxes, color="white", fontsize=SMALL, va="bottom")


def _draw_rows(look: Look, scene: Scene, rows: list[_Row], scale: str | None) -> Any:
    """``scale`` labels the colour bars; with none, each map is drawn in its pathway's colour."""
    ground = scene.ground
    all_axes = _rows_of_axes(look, ground, [row.title for row in rows])
    for index, (axes, row) in enumerate(zip(all_axes, rows, strict=True)):
        top = float(np.abs(row.layer.values).max())
        for ax, axis in zip(axes, views_of(ground.grid), strict=True):
            picture = _slice_of(ground, axis, row.point)
            values, cover = picture.blobs(row.layer, row.layer.cut(axis, row.point[axis]))
            shades = 0.5 + values / max(2 * top, 1e-30)
            picture.paint(
                (lambda shows, shades=shades: _WEIGHTS(shades[shows])) if scale else to_rgb(look.colour(index)), cover
            )
            _show(picture, ax, row.point)
        if scale and top:
            _colour_bar(axes[-1].inset_axes((1.05, 0.05, 0.06, 0.9)), top, scale)
    return all_axes[0][0]


def _colour_bar(ax: Any, top: float, label: str) -> None:
    ax.imshow(
        _WEIGHTS(np.linspace(0, 1, 64))[:, None],
        origin="lower",
        aspect="auto",
        extent=(0, 1, -1, 1),
        interpolation="none",
    )
    ax.set_axis_off()
    for height, text in ((-1, number(-top, 1)), (0, label), (1, number(top, 1))):
        ax.text(1.4, 0.95 * height, text, fontsize=SMALL, va="center")


def _title(row: Any, look: Look) -> str:
    return f"{look.name(row.mediator, 'mediator', named(row))}: ab = {number(row.ab)}, {row.grade}"


def component_maps(view: View, look: Look, scene: Scene) -> Drawn:
    if not scene.has_maps:
        return _strips(view, look)
    leading = zip(view.leading.itertuples(), scene.leading_maps(), strict=True)
    rows = [_Row(_title(row, look), layer, peak_of(row)) for row, layer in leading]
    is_atlas = view.record.mediator_source == "atlas"
    ax = _draw_rows(look, scene, rows, None if is_atlas else "weight")
    rule = "" if is_atlas else ", thresholded by a mixture model"
    caption = f"The mediators' maps{rule}, cut through their peaks on {scene.ground_name}. {status(view)}"
    return look.drawn(ax, caption, f"Brain slices with the maps of {names_of(view.leading)}.")


def _strips(view: View, look: Look) -> Drawn:
    """Surfaces without coordinates: each map along the file's own order."""
    titles = [_title(row, look) for row in view.leading.itertuples()]
    lines = list(view.images[layout.THRESHOLDED].maps(view.leading.index.tolist()))
    colours = [look.colour(index) for index in range(len(lines))]
    if layout.MASKS in view.images and view.record.outcome_locations:
        titles.append(f"Outcome: {look.name(view.outcome, 'outcome')}")
        lines.append(view.images[layout.MASKS].maps([1])[0])
        colours.append(INK)
    axes = look.panels(1.15 * len(lines) + 0.25, grid(len(lines), 1, Box(0.7, 0.3, WIDTH - 0.9, 0.6), down=0.55))
    for ax, title, values, colour in zip(axes, titles, lines, colours, strict=True):
        ax.plot(values, color=colour, linewidth=0.6, drawstyle="steps-mid")
        ax.set(title=wrapped(title, WIDTH - 0.9, 1), ylabel="Weight", xlim=(0, len(values)))
    axes[-1].set_xlabel("Grayordinate")
    caption = (
        "Thresholded maps in the file's order. Give --surfaces to draw them in the brain, or open the CIFTI maps in "
        f"Workbench. {status(view)}"
    )
    return look.drawn(axes[0], caption, f"Weights along the grayordinates for {names_of(view.leading)}.")


def _outline(inside: Array) -> Array:
    padded = np.pad(inside, _OUTLINE)
    rows, columns = inside.shape
    shifts = ((0, _OUTLINE), (2 * _OUTLINE, _OUTLINE), (_OUTLINE, 0), (_OUTLINE, 2 * _OUTLINE))
    return inside & ~np.all([padded[down : down + rows, right : right + columns] for down, right in shifts], axis=0)


def mask_check(view: View, look: Look, scene: Scene) -> Drawn:
    """The voxels are shown as they are, with no smoothing of their edges."""
    has_region = bool(view.record.outcome_locations)
    layers = scene.maps(layout.MASKS, [0, 2, 1] if has_region else [0])
    inside = np.argwhere(layers[-1].values)
    if not len(inside):
        inside = np.argwhere(layers[0].values)
    middle = inside[np.linalg.norm(inside - inside.mean(axis=0), axis=1).argmin()]
    point = layers[0].grid.origin + layers[0].grid.steps * middle
    ground = scene.own_ground
    (axes,) = _rows_of_axes(look, ground, ["Mask and outcome region" if has_region else "Mask"])
    for ax, axis in zip(axes, views_of(ground.grid), strict=True):
        picture = _slice_of(ground, axis, point)
        for layer, colour in zip(layers, (5, 4, 1), strict=False):
            shown = picture.enlarged(layer, layer.cut(axis, point[axis]), smooth=False) > 0.5
            picture.paint(to_rgb(look.colour(colour)), _outline(shown).astype(np.float32))
        _show(picture, ax, point)
    size = counted(view.record.mask_locations, "grayordinate" if view.record.on_surface else "voxel")
    caption = f"The analysis mask (blue; {size})"
    if has_region:
        caption += f", the outcome region (red) and its margin of {view.record.outcome_margin:g} mm (amber)"
    return look.drawn(axes[0], f"{caption}, on the data's own grid.", "Brain slices with the outline of the mask.")


def voxelwise_maps(view: View, look: Look, scene: Scene) -> Drawn:
    facts = view.record.voxelwise
    assert facts is not None
    threshold = facts.threshold
    ab, p, q, cluster_p = (view.images[f"voxelwise_{name}"].maps([0])[0] for name in ("ab", "p", "q", "cluster_p"))
    shown = {
        f"Uncorrected, p < {threshold:g}": p < threshold,
        "False discovery rate of 5%": q <= ALPHA,
        "Clusters at a corrected p ≤ 0.05": cluster_p <= ALPHA,
    }
    if not facts.has_clusters:
        shown.popitem()
    clusters = view.table("voxelwise_clusters")
    clearest = scene.layer(np.nan_to_num(1 - p))
    point = clearest.grid.origin + clearest.grid.steps * np.unravel_index(clearest.values.argmax(), clearest.grid.shape)
    if len(clusters):
        point = peak_of(next(clusters.itertuples()))
    rows = [
        _Row(f"{title}: {counted(int(passes.sum()), 'voxel')}", scene.layer(np.where(passes, ab, 0)), point)
        for title, passes in shown.items()
    ]
    caption = (
        "ab with each voxel as the only mediator, on the data's own scale, cut through the largest cluster. The top "
        "row is not corrected for the number of voxels, and is no finding."
    )
    return look.drawn(_draw_rows(look, scene, rows, "ab"), caption, "Brain slices with the voxelwise map of ab.")
