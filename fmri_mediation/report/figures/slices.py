"""Rows of views through the brain, with the subject's left on the left."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import SMALL, Look
from fmri_mediation.report.wording import whole
from fmri_mediation.results.scene import Grid, Layer, views_of

#: From the most negative weight to the most positive one. The page's slice viewer has the same colours.
_WEIGHTS = [(0, "#B8F0FF"), (0.5, "#0050C8"), (0.5, "#B43C00"), (1, "#FFE45C")]
#: In inches: the tallest view, and the room for a row's title and for its colour bar.
_TALLEST, _TITLE, _BAR = 2.2, 0.35, 0.8
#: The ground's brightest value is drawn a little grey, so that white letters show on it.
_WHITE_AT = 1.15
_BACKING = {"facecolor": "black", "edgecolor": "none", "pad": 0.5}


@dataclass(frozen=True)
class Row:
    """A thresholded map, cut through a point."""

    title: str
    layer: Layer
    point: Array


def view_panels(look: Look, grid: Grid, rows: int, beside: float, above: float, below: float = 0.0) -> list[list[Any]]:
    """Axes for each view in each row. The lengths are the inches to leave beside and above a row, and below all."""
    extents = list(map(grid.extent, views_of(grid)))
    shapes = [(right - left) / (top - bottom) for left, right, bottom, top in extents]
    height = min((look.room - beside) / sum(shapes), _TALLEST)
    axes = look.panels(rows * (height + above) + below, rows * len(shapes), len(shapes), shapes)
    for place, ax in enumerate(axes):
        left, right, bottom, top = extents[place % len(shapes)]
        ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", autoscale_on=False)
        ax.set_axis_off()
    return [axes[start : start + len(shapes)] for start in range(0, len(axes), len(shapes))]


def show(ax: Any, plane: Array, grid: Grid, axis: int, interpolation: str = "none", **colouring: Any) -> Any:
    """``plane`` has the grid's other two axes, and perhaps a third for red, green, blue and opacity."""
    return ax.imshow(
        plane.swapaxes(0, 1), origin="lower", extent=grid.extent(axis), interpolation=interpolation, **colouring
    )


def tinted(colour: tuple[float, ...], opacity: Array) -> Array:
    """A plane of one colour."""
    return np.dstack([np.full((*opacity.shape, 3), colour[:3]), opacity])


def mark_sides(ax: Any, axis: int, colour: str) -> None:
    for x, side in ((0.05, "L"), (0.95, "R")) if axis else ():
        ax.text(x, 0.97, side, transform=ax.transAxes, color=colour, ha="center", va="top", fontsize=SMALL)


def slice_panels(look: Look, ground: Layer, titles: list[str], points: list[Array]) -> list[list[Any]]:
    """For each title, the ground's slices through a point."""
    titles = [wrapped(title, look.letters, 3) for title in titles]
    rows = view_panels(look, ground.grid, len(titles), _BAR, _TITLE * max(len(title.splitlines()) for title in titles))
    for axes, title, point in zip(rows, titles, points, strict=True):
        axes[0].set_title(title, pad=4)
        for ax, axis in zip(axes, views_of(ground.grid), strict=True):
            show(ax, ground.cut(axis, point[axis]), ground.grid, axis, cmap="gray", vmin=0, vmax=_WHITE_AT)
            mark_sides(ax, axis, "white")
            place = f"{'xyz'[axis]} = {whole(point[axis])}"
            ax.text(
                0.03, 0.02, place, transform=ax.transAxes, color="white", fontsize=SMALL, va="bottom", bbox=_BACKING
            )
    return rows


def draw_maps(look: Look, ground: Layer, rows: list[Row], scale: str | None) -> Any:
    """``scale`` labels the colour bars; with none, each map has its pathway's colour. Returns the first axes."""
    from matplotlib.colors import LinearSegmentedColormap

    weights = LinearSegmentedColormap.from_list("weights", _WEIGHTS)
    all_axes = slice_panels(look, ground, [row.title for row in rows], [row.point for row in rows])
    for index, (axes, row) in enumerate(zip(all_axes, rows, strict=True)):
        top = float(np.abs(row.layer.values).max())
        for ax, axis in zip(axes, views_of(ground.grid), strict=True):
            plane = row.layer.cut(axis, row.point[axis])
            shown = np.ma.masked_equal(plane, 0) if scale else tinted(look.colour(index), plane != 0)
            image = show(ax, shown, row.layer.grid, axis, cmap=weights, vmin=-top, vmax=top)
        if scale and top:
            ax.figure.colorbar(
                image, cax=ax.inset_axes((1.04, 0.05, 0.06, 0.9)), label=scale, ticks=[-top, 0, top], format="{x:.2g}"
            )
    return all_axes[0][0]
