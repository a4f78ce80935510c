"""The whole network: the pairs of regions that carry a pathway, and where the task enters."""

from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.errors import counted
from fmri_mediation.report.blocks import Block, RegionChooser, Section
from fmri_mediation.report.figures.connectome import CONNECTOME
from fmri_mediation.report.figures.network import FLOW, MATRIX, REGION_EFFECTS
from fmri_mediation.report.figures.surface import CORTEX
from fmri_mediation.report.page_tables import SIZE, shown
from fmri_mediation.report.wording import number, verb, with_interval
from fmri_mediation.results.pairs import network_sums, pair_count, pairs_of
from fmri_mediation.results.view import View

_MOST_TOLD, _MOST_ROWS = 3, 2000
_RANKING = (
    "A direct effect is the part of the treatment's effect on a region that the other regions do not explain. Read it "
    "as a ranking, and not as proof of where the task enters: a region that is noisy, or missing from the data, leaves "
    "direct effects behind in those that it drives."
)


def _passing(view: View, effect: str) -> pd.DataFrame:
    return view.regions[view.regions[f"q_{effect}"] <= view.record.fdr]


def _largest_sums(view: View) -> list[tuple[str, str]]:
    """For the leading pairs of networks: where the pathways lie, and their sums."""
    if not FLOW.can_draw(view):
        return []
    sums = network_sums(view).fillna(0)
    rows, columns = np.triu_indices(len(sums))
    values = sums.to_numpy()
    told = []
    for place in np.argsort(-np.abs(values + values.T)[rows, columns], kind="stable")[:_MOST_TOLD]:
        one, two = sums.index[[rows[place], columns[place]]]
        there, back = number(sums.loc[one, two]), number(sums.loc[two, one])
        between = (f"between {one} and {two}", f"{there} through {one}, and {back} through {two}")
        told.append((f"within {one}", there) if one == two else between)
    return told


def verdict(view: View) -> str:
    changed = f"{view.treatment} changes {len(_passing(view, 'total'))} of {counted(len(view.regions), 'region')}"
    if not view.has("network"):
        return f"{changed}. Their pathways need a cohort."
    pairs = pairs_of(view, view.findings)
    sentences = [f"{changed}.", *(f"The largest sum of pathways lies {where}." for where, _ in _largest_sums(view)[:1])]
    have = verb(len(pairs), "has", "have")
    carrying = f"Of {pair_count(view):,} pairs of regions, {len(pairs):,} {have} a confirmed pathway"
    strongest = [f"; the strongest is {row.mediator} with {row.outcome}" for row in pairs.head(1).itertuples()]
    direct = _passing(view, "direct")
    confirmed = f"and is confirmed in {counted(len(direct), 'region')}" if len(direct) else "but is confirmed nowhere"
    entry = f"The direct effect is largest in {view.regions.index[0]}, {confirmed}."
    return " ".join([*sentences, "".join([carrying, *strongest, "."]), entry])


def entries(view: View) -> list[str]:
    """A line for each of the largest sums, pairs and direct effects."""

    def of_pair(row: Any) -> str:
        there = with_interval(row.ab, row.ci_low, row.ci_high)
        back = number(row.ab_back) + ("" if row.both_ways else " (not confirmed)")
        return f"{row.mediator} with {row.outcome}: ab = {there} through the first, and {back} through the second."

    def of_region(row: Any) -> str:
        direct = with_interval(row.direct, row.direct_ci_low, row.direct_ci_high)
        doubt = "" if row.q_direct <= view.record.fdr else ", not confirmed"
        return f"{row.region}: direct effect {direct}{doubt}; total effect {number(row.total)}."

    if not view.has("network"):
        return []
    return [
        *(f"The pathways {where} sum to {sizes}." for where, sizes in _largest_sums(view)),
        *map(of_pair, pairs_of(view, view.findings).head(_MOST_TOLD).itertuples()),
        *map(of_region, view.regions.dropna(subset="direct").head(_MOST_TOLD).itertuples()),
    ]


def _pathway_remarks(view: View) -> list[str]:
    sentences = ["A sum is that of all pathways to a typical region, confirmed or not, and has no test."]
    sentences = sentences if FLOW.can_draw(view) else []
    if len(view.findings):
        sentences.append(
            f"A pair counts if either of its two pathways passes {view.rate}, over all {view.tested:,}. The data "
            "cannot tell which of its regions drives the other."
        )
    return sentences


def _region_blocks(view: View) -> list[Block]:
    direct = ["direct", "direct_ci_low", "direct_ci_high", "q_direct"]
    columns = ["region", "anatomy", "network", *direct, "total", "q_total", "indirect"]
    table = shown("regions", view.regions, "Each region's effects, from the largest direct one.", columns, _MOST_ROWS)
    return [REGION_EFFECTS, CORTEX, table]


def _pathway_blocks(view: View) -> list[Block]:
    table = pairs_of(view, view.findings if len(view.findings) else view.leading)
    caption = "The pairs with a confirmed pathway, from the largest." if len(view.findings) else "The best candidates."
    columns = ["mediator", "outcome", *SIZE, "q", "ab_back", "q_back", "b"]
    chooser = RegionChooser("network", sorted(view.regions.index))
    matrix = [MATRIX] if len(view.findings) else []
    return [FLOW, CONNECTOME, *matrix, chooser, shown("network", table, caption, columns, _MOST_ROWS)]


REGIONS = Section(
    "Where the task enters", _region_blocks, remarks=lambda view: [_RANKING] if view.has("network") else []
)
PATHWAYS = Section("Pathways between regions", _pathway_blocks, lambda view: view.has("network"), _pathway_remarks)
