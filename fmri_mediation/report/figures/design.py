"""The design, the head's motion, the censored frames and the events' timing."""

from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.errors import counted
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import GREY, INK, SMALL, WIDTH, Box, Drawn, Look, grid, legend_above
from fmri_mediation.report.view import View

_PANEL = Box(0.7, 0.3, WIDTH - 0.9, 0.9)
_MOST_RUN_NAMES = 12


def design(view: View, look: Look) -> Drawn:
    panels = [_series]
    if view.has("frames"):
        panels.append(_motion)
    if view.has("lags"):
        panels.append(_timing)
    axes = look.panels(1.5 * len(panels) + 0.2, grid(len(panels), 1, _PANEL, down=0.6))
    captions = [panel(ax, view, look) for panel, ax in zip(panels, axes, strict=True)]
    return look.drawn(axes[0], " ".join(captions), "Line charts of the treatment, the outcome and what was censored.")


def _mark_runs(ax: Any, runs: pd.Series, look: Look) -> None:
    lengths = runs.groupby(runs, sort=False).size()
    edges = np.cumsum([0, *lengths])
    every = -(-len(lengths) // _MOST_RUN_NAMES)
    room = _PANEL.width * every / len(lengths) - 0.05
    names = [wrapped(look.name(name, "run"), room, 2, SMALL) for name in lengths.index[::every]]
    ax.set_xticks(((edges[1:] + edges[:-1]) / 2)[::every], names)
    ax.vlines(edges[1:-1], 0, 1, GREY, linewidth=0.5, transform=ax.get_xaxis_transform())
    ax.set_xlim(0, edges[-1])


def _series(ax: Any, view: View, look: Look) -> str:
    table = view.table("timeseries")
    entries = []
    for column, colour, width in (("outcome", 1, 0.6), ("treatment", 0, 1.2)):
        scaled = table[column] / table.groupby("run")[column].transform("std")
        entries.append((ax.plot(scaled.to_numpy(), color=look.colour(colour), linewidth=width)[0], column))
    legend_above(ax, entries, 2)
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
        legend_above(ax, entries, len(entries), handletextpad=0)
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
