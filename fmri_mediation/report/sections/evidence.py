"""Each pathway's effect with its interval, beside the halves of the data that show whether it replicates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.report.blocks import Block, Section
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import (
    GREY,
    INK,
    PALE,
    SMALL,
    Chart,
    Drawn,
    Look,
    intervals,
    key,
)
from fmri_mediation.report.page_tables import SIZE, in_ranked_order, shown
from fmri_mediation.report.wording import AB_LABEL, names_of
from fmri_mediation.results.view import PEAK, View

_MOST_ROWS = 8
#: Up to this many runs get an interval each under the paper's recipe.
_MOST_RUNS = 4


def _parts(view: View) -> dict[str, pd.DataFrame]:
    """The parts of the data that get an interval of their own, by name."""
    if view.claim != "paper":
        halves = view.table("estimates").groupby("half", sort=False) if view.halves else ()
        return {view.half_name(str(name)): rows for name, rows in halves}
    if not 1 < len(view.runs) <= _MOST_RUNS:
        return {}
    refits = view.headline("pathways")
    return dict(iter(refits.assign(ab=refits["refit_ab"]).groupby("run", sort=False)))


def _dots(view: View, parts: dict[str, pd.DataFrame]) -> tuple[str, pd.DataFrame] | None:
    """What is too numerous for intervals: subjects, or many runs."""
    if view.is_group:
        return "each subject", view.table("subjects")
    if len(view.runs) > max(len(parts), 1):
        refits = view.headline("pathways")
        return "each run", refits.assign(ab=refits["refit_ab"]).dropna(subset="ab")
    return None


def _forest(view: View, look: Look) -> Drawn:
    drawn = (view.leading if view.has_chosen else view.ranked).dropna(subset="ab").head(_MOST_ROWS)
    labels = [wrapped(look.name(name, "mediator"), look.fitting(30)) for name in drawn["mediator"]]
    spacing = max([0.4, *(0.16 * len(label.splitlines()) for label in labels)])
    (ax,) = look.panels(spacing * max(len(drawn), 1) + 0.9 + 0.2 * look.is_narrow)
    levels = np.arange(len(drawn))
    ax.axvline(0, color=GREY, linewidth=0.8)
    for level, row in zip(levels, drawn.itertuples(), strict=True):
        ax.text(1.02, level, row.grade, transform=ax.get_yaxis_transform(), va="center", fontsize=SMALL)
        if row.is_found:
            ax.axhspan(level - 0.47, level + 0.47, color=PALE, linewidth=0, zorder=0)
    parts = _parts(view)
    offsets = np.linspace(-0.22, 0.3, len(parts) + 1) if parts else [0.0]
    overall = (
        "mean over subjects" if view.is_group else "mean over runs" if view.claim == "paper" and parts else "all data"
    )
    entries = [(intervals(ax, drawn, levels + offsets[0], INK, "D", 2.0), overall)]
    for index, (name, table) in enumerate(parts.items()):
        own = table.set_index("mediator").reindex(drawn["mediator"])
        handle = intervals(ax, own, levels + offsets[index + 1], look.colour(index), "osv^"[index], 1.0)
        entries.append((handle, wrapped(look.name(name, "run"), 14, 1)))
    dots = _dots(view, parts)
    if dots and len(dots[1]):
        entries.append((_scatter(ax, dots[1], drawn["mediator"].tolist()), dots[0]))
    look.legend(ax, entries, len(entries))
    ax.set_yticks(levels, labels)
    ax.locator_params(axis="x", nbins=3 if look.is_narrow else 6)
    ax.set(
        ylim=(max(len(drawn), 1) - 0.5, -0.5), xlabel=AB_LABEL.removeprefix("Pathway effect " if look.is_narrow else "")
    )
    split = "in each run" if view.claim == "paper" else "in each half"
    caption = key(
        f"The leading pathways with their 95% intervals, in all the data{f' and {split}' if parts else ''}.",
        (drawn["is_found"], "Shaded ones are detected."),
        (view.is_group, "Each dot is a subject's own ab."),
    )
    if drawn.empty:
        caption = "Pathway Lasso selected no pathway."
    return look.drawn(ax, caption, f"Forest plot of ab for {names_of(drawn) or 'no pathway'}.")


def _scatter(ax: Any, table: pd.DataFrame, mediators: list[str]) -> Any:
    each = [table.loc[table["mediator"] == name, "ab"].to_numpy() for name in mediators]
    heights = [level + np.linspace(-0.38, 0.38, len(values)) for level, values in enumerate(each)]
    style = {"color": GREY, "alpha": 0.5, "markersize": 4, "markeredgewidth": 0}
    return ax.plot(np.concatenate([[], *each]), np.concatenate([[], *heights]), ".", **style)[0]


def _blocks(view: View) -> list[Block]:
    columns = ["mediator", "grade", *SIZE, "a", "b", "q", "share", "ab_original", "confounding_r2", *PEAK]
    halves = view.table("estimates")
    halves = halves[halves["mediator"].isin(view.findings["mediator"])] if len(halves) else halves
    halves = halves.assign(half=halves["half"].map(view.half_name)) if len(halves) else halves
    return [
        FOREST,
        replace(shown(view.main_table, view.findings, "The detected pathways.", columns), id="detected"),
        shown("estimates", in_ranked_order(halves, view), "Each of them in each half.", ["mediator", "half", *SIZE]),
    ]


FOREST = Chart("forest", _forest)
SECTION = Section("The evidence", _blocks)
