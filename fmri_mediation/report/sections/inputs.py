"""The data that went in: the mask, the design, the head's motion, the censored frames and the events' timing."""

from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.errors import counted
from fmri_mediation.record import layout
from fmri_mediation.report.blocks import Section
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import (
    GREY,
    INK,
    Chart,
    Drawn,
    Look,
    legend_beside,
)
from fmri_mediation.report.figures.slices import slice_panels
from fmri_mediation.results.scene import PLANES, views_of
from fmri_mediation.results.view import View

_MOST_RUN_NAMES = 12


def _mask(view: View, look: Look) -> Drawn:
    record = view.record
    has_region = bool(record.outcome_locations)
    # The image holds the brain, the outcome, and the outcome with its margin. The outcome is drawn last.
    layers = view.scene.maps(layout.MASKS, [0, 2, 1] if has_region else [0])
    inside = np.argwhere(layers[-1].values if layers[-1].values.any() else layers[0].values)
    middle = inside[np.linalg.norm(inside - inside.mean(axis=0), axis=1).argmin()]
    grid = layers[0].grid
    point = grid.origin + grid.steps * middle
    (axes,) = slice_panels(look, view.scene.own_ground, ["Mask and outcome region" if has_region else "Mask"], [point])
    for ax, axis in zip(axes, views_of(grid), strict=True):
        # A rim of empty voxels closes an outline at the grid's edge.
        across, up = (
            grid.origin[each] + grid.steps[each] * np.arange(-1, grid.shape[each] + 1) for each in PLANES[axis]
        )
        for layer, colour in zip(layers, (5, 4, 1), strict=False):
            plane = np.pad(layer.cut(axis, point[axis]), 1)
            ax.contour(across, up, plane.T, [0.5], colors=[look.colour(colour)], linewidths=0.9)
    caption = f"The analysis mask (blue; {counted(record.mask_locations, record.location)})"
    if has_region:
        caption += f", the outcome region (red) and its margin of {record.outcome_margin:g} mm (amber)"
    return look.drawn(axes[0], f"{caption}, on the data's own grid.", "Brain slices with the outline of the mask.")


def _design(view: View, look: Look) -> Drawn:
    panels = [_series]
    if view.has("frames"):
        panels.append(_motion)
    if view.has("lags"):
        panels.append(_timing)
    axes = look.panels(1.5 * len(panels) + 0.2, len(panels))
    captions = [panel(ax, view, look) for panel, ax in zip(panels, axes, strict=True)]
    return look.drawn(axes[0], " ".join(captions), "Line charts of the treatment, the outcome and what was censored.")


def _mark_runs(ax: Any, runs: pd.Series, look: Look) -> None:
    lengths = runs.groupby(runs, sort=False).size()
    edges = np.cumsum([0, *lengths])
    every = -(-len(lengths) // _MOST_RUN_NAMES)
    room = max(look.letters * every // len(lengths) - 2, 4)
    names = [wrapped(look.name(name, "run"), room, 2) for name in lengths.index[::every]]
    ax.set_xticks(((edges[1:] + edges[:-1]) / 2)[::every], names)
    ax.vlines(edges[1:-1], 0, 1, GREY, linewidth=0.5, transform=ax.get_xaxis_transform())
    ax.set_xlim(0, edges[-1])


def _series(ax: Any, view: View, look: Look) -> str:
    table = view.table("timeseries")
    entries = []
    for column, colour, width in (("outcome", 1, 0.6), ("treatment", 0, 1.2)):
        scaled = table[column] / table.groupby("run")[column].transform("std")
        entries.append((ax.plot(scaled.to_numpy(), color=look.colour(colour), linewidth=width)[0], column))
    legend_beside(ax, entries, 2, is_inside=look.is_narrow)
    ax.set(title=f"Each {view.record.unit}, less the nuisance terms", ylabel="SD")
    _mark_runs(ax, table["run"], look)
    return "Top: the treatment and the outcome."


def _motion(ax: Any, view: View, look: Look) -> str:
    frames = view.table("frames")
    has_motion = "displacement" in frames and frames["displacement"].notna().any()
    if has_motion:
        ax.plot(frames["displacement"].to_numpy(), color=INK, linewidth=0.6)
        ax.set(title="Framewise displacement", ylabel="mm")
    else:
        ax.set(title="Censored frames (no motion estimates)", yticks=[])
    entries = []
    for index, (reason, rows) in enumerate(frames[frames["censored"]].groupby("reason")):
        style = {"color": look.colour(index + 1), "markersize": 9, "transform": ax.get_xaxis_transform()}
        entries.append((ax.plot(rows.index, np.full(len(rows), 0.9), "|", **style)[0], f"{reason} ({len(rows)})"))
    if entries:
        legend_beside(ax, entries, len(entries), is_inside=look.is_narrow)
    _mark_runs(ax, frames["run"], look)
    censored = int(frames["censored"].sum())
    marks = f"Ticks mark {counted(censored, 'censored frame')}." if censored else "No frame was censored."
    return f"Below: head motion. {marks}" if has_motion else marks


def _timing(ax: Any, view: View, look: Look) -> str:
    lags = view.table("lags")
    ax.plot(lags["onset_shift"], 100 * lags["explained"], color=look.colour(0))
    ax.axvline(view.record.settings["onset_shift"], color=GREY, linestyle="--")
    ax.set(title="Fit of the events to the data", xlabel="Onset shift (s)", ylabel="% of variance")
    return "Bottom: the fit by onset shift, which should peak near the dashed line of the shift that was used."


MASK = Chart(
    "mask", _mask, lambda view: layout.MASKS in view.images and view.scene.has_maps, "it has no mask with known places"
)
DESIGN = Chart(
    "design", _design, lambda view: view.has("timeseries") and view.record.unit != "row", "it has no series in time"
)
SECTION = Section("The data that went in", lambda view: [MASK, DESIGN], is_folded=True)
