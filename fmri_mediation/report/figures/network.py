"""A network's effects: total against direct, the matrix of pathways, and their sums between networks."""

from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import GREY, INK, SMALL, Chart, Drawn, Look, key
from fmri_mediation.report.wording import signed
from fmri_mediation.results.pairs import by_network, network_sums
from fmri_mediation.results.view import View

_MOST_RANKED, _MOST_TICKS, _MOST_NETWORKS_WITH_NUMBERS, _NAME_LETTERS = 15, 40, 10, 30
_MOST_NUMBERED = 5
_ONE_OUTCOME = "it has one outcome, and not all"


def _names(names: Any, look: Look) -> list[str]:
    return [wrapped(look.name(name, "region"), _NAME_LETTERS, 1) for name in names]


def _effects(view: View, look: Look) -> Drawn:
    regions = view.regions
    top = regions.head(_MOST_RANKED)
    has_direct = regions["direct"].notna().any()
    columns = 1 if look.is_narrow else 1 + has_direct
    ranking, *others = look.panels(max(1.2 + 0.2 * len(top), 3.0) * (1 + has_direct) / columns, 1 + has_direct, columns)
    entries = []
    for effect, colour, shift in (("direct", look.colour(1), -0.15), ("total", GREY, 0.15))[not has_direct :]:
        levels = np.arange(len(top)) + shift * has_direct
        ranking.hlines(levels, top[f"{effect}_ci_low"], top[f"{effect}_ci_high"], color=colour)
        entries.append((ranking.plot(top[effect], levels, "o", color=colour, markersize=3.5)[0], effect))
    ranking.locator_params(axis="x", nbins=3)
    ranking.axvline(0, color=GREY, linewidth=0.8)
    ranking.set_yticks(range(len(top)), [f"{name} ({rank})" for rank, name in enumerate(_names(top.index, look), 1)])
    ranking.set(ylim=(len(top) - 0.4, -0.6), xlabel="Effect, in SD")
    look.legend(ranking, entries, columns=2)
    caption = (
        f"The {len(top)} regions with the largest {'direct' if has_direct else 'total'} effects, with 95% intervals."
    )
    for ax in others:
        passes = regions["q_direct"] <= view.record.fdr
        ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8, linestyle=":")
        ax.axhline(0, color=GREY, linewidth=0.8)
        for rows, face in ((regions[~passes], "white"), (regions[passes], look.colour(1))):
            ax.scatter(rows["total"], rows["direct"], 14, color=face, edgecolors=INK, linewidths=0.4, zorder=3)
        for rank, row in enumerate(regions.head(_MOST_NUMBERED).itertuples(), 1):
            beside = {"xytext": (4 if rank % 2 else -8, 3), "textcoords": "offset points"}
            ax.annotate(str(rank), (row.total, row.direct), fontsize=SMALL, **beside)
        ax.set(xlabel="Total effect", ylabel="Direct effect")
        ax.margins(0.1)
        ax.locator_params(nbins=4)
        caption += (
            " The second panel has every region, and numbers the leading ones. On its dotted line, all is direct."
        )
        caption = key(caption, (passes, "Coloured direct effects are detected."))
    return look.drawn(ranking, caption, "Each region's direct effect, beside its total effect.")


def _heat(ax: Any, values: pd.DataFrame, label: str) -> None:
    limit = float(np.nanmax(np.abs(values.to_numpy()), initial=0)) or 1.0
    image = ax.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="none")
    ax.figure.colorbar(image, ax=ax, label=label, shrink=0.6)
    ax.set(xlabel="Outcome", ylabel="Mediator")
    ax.spines[:].set_visible(True)


def _ticks(ax: Any, places: Any, labels: list[str]) -> None:
    ax.set_xticks(places, labels, rotation=90)
    ax.set_yticks(places, labels)


def draw_matrix(view: View, look: Look, values: pd.DataFrame, label: str) -> tuple[Any, str]:
    """``values`` has the columns mediator, outcome and value. Returns the axes, and a sentence on their order."""
    regions = by_network(view)
    (ax,) = look.panels(min(6.0, look.room - 0.4))
    matrix = values.pivot(index="mediator", columns="outcome", values="value")
    _heat(ax, matrix.reindex(index=regions.index, columns=regions.index).fillna(0), label)
    if "network" not in regions:
        places = range(0, len(regions), -(-len(regions) // (look.fitting(_MOST_TICKS) - 8 * look.is_narrow)))
        _ticks(ax, places, _names(regions.index[places], look))
        return ax, ""
    sizes = regions.groupby("network", sort=False).size()
    ends = sizes.cumsum().to_numpy() - 0.5
    _ticks(ax, ends - sizes.to_numpy() / 2, _names(sizes.index, look))
    for end in ends[:-1]:
        ax.axhline(end, color=GREY, linewidth=0.5)
        ax.axvline(end, color=GREY, linewidth=0.5)
    return ax, " Regions are ordered by network."


def _matrix(view: View, look: Look) -> Drawn:
    table = view.table("network")
    ax, ordered = draw_matrix(view, look, table.assign(value=table["ab"].where(table["confirmed"])), "ab")
    caption = f"The ab of each detected pathway, through a row's region to a column's; the others are white.{ordered}"
    return look.drawn(ax, caption, "A matrix of the detected pathways.")


def _flow(view: View, look: Look) -> Drawn:
    flow = network_sums(view)
    order = flow.index
    (ax,) = look.panels(min(4.5, look.room - 0.8))
    _heat(ax, flow, "Sum of ab, for a typical outcome")
    _ticks(ax, range(len(order)), _names(order, look))
    largest = np.nanmax(np.abs(flow.to_numpy()), initial=0)
    for (row, column), value in (
        np.ndenumerate(flow.to_numpy()) if len(order) <= look.fitting(_MOST_NETWORKS_WITH_NUMBERS) else ()
    ):
        colour = "white" if abs(value) > 0.6 * largest else INK
        ax.text(
            column,
            row,
            signed(f"{value:.2f}") if np.isfinite(value) else "",
            ha="center",
            va="center",
            fontsize=SMALL,
            color=colour,
        )
    caption = (
        "How much of the treatment's effect on a column's regions passes through a row's network. It is the sum of ab "
        "over the row's regions, detected or not, averaged over the column's, and has no test."
    )
    return look.drawn(ax, caption, "A matrix of the flow between networks.")


def _has_pathways(view: View) -> bool:
    return view.is_network and view.has("network")


REGION_EFFECTS = Chart("regions", _effects, lambda view: view.is_network, _ONE_OUTCOME, for_network=True)
MATRIX = Chart("network_matrix", _matrix, _has_pathways, "it has no pathways between all regions", for_network=True)
FLOW = Chart(
    "network_flow",
    _flow,
    lambda view: _has_pathways(view) and "network" in view.regions,
    "it needs all regions as outcomes, and a label table with a column called network",
    for_network=True,
)
