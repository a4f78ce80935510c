"""The whole network: where the task enters, and the pathways between regions."""

from typing import Any

import pandas as pd

from fmri_mediation.errors import counted, listed
from fmri_mediation.report.blocks import Block, RegionChooser, Section
from fmri_mediation.report.figures.connectome import CONNECTOME
from fmri_mediation.report.figures.network import FLOW, MATRIX
from fmri_mediation.report.page_tables import SIZE, shown
from fmri_mediation.report.wording import number, verb, with_interval
from fmri_mediation.results.view import View

_MOST_TOLD, _MOST_ROWS = 3, 2000
_RANKING = (
    "A direct effect is the part of the treatment's effect on a region that the other regions do not explain. Read it "
    "as a ranking, and not as proof of where the task enters: a region that is noisy, or missing from the data, leaves "
    "direct effects behind in those that it drives."
)


def _passing(view: View, effect: str) -> pd.DataFrame:
    return view.regions[view.regions[f"q_{effect}"] <= view.record.fdr]


def verdict(view: View) -> str:
    changed = f"{view.treatment} changes {len(_passing(view, 'total'))} of {counted(len(view.regions), 'region')}"
    if not view.has("network"):
        return f"{changed}. Their pathways need a cohort."
    direct = _passing(view, "direct")
    confirmed = f"and is confirmed in {counted(len(direct), 'region')}" if len(direct) else "but is confirmed nowhere"
    entry = f"Its direct effect is largest in {view.regions.index[0]}, {confirmed}"
    count = len(view.findings)
    return f"{changed}. {entry}. Of {view.tested:,} pathways, {count:,} {verb(count, 'is', 'are')} confirmed."


def entries(view: View) -> list[str]:
    """A line for each of the regions with the largest direct effects."""

    def line(row: Any) -> str:
        direct = with_interval(row.direct, row.direct_ci_low, row.direct_ci_high)
        doubt = "" if row.q_direct <= view.record.fdr else ", not confirmed"
        return f"{row.region}: direct effect {direct}{doubt}; total effect {number(row.total)}."

    return list(map(line, view.regions.dropna(subset="direct").head(_MOST_TOLD).itertuples()))


def _pathway_remarks(view: View) -> list[str]:
    found = view.findings
    if found.empty:
        return []
    largest = listed(f"{row.mediator} (ab = {number(row.ab)})" for row in found.head(_MOST_TOLD).itertuples())
    sentences = [
        f"At {view.rate} over all pathways, the largest confirmed {verb(len(found), 'one is', 'ones are')} {largest}."
    ]
    if pairs := int(found["both_ways"].sum()) // 2:
        sentences.append(
            f"{counted(pairs, 'pair')} of regions {verb(pairs, 'is', 'are')} confirmed both ways. Each is one coupled "
            "pair, and the data cannot tell which of its regions drives the other."
        )
    return sentences


def _region_blocks(view: View) -> list[Block]:
    direct = ["direct", "direct_ci_low", "direct_ci_high", "q_direct"]
    columns = ["region", "anatomy", "network", *direct, "total", "q_total", "indirect"]
    return [shown("regions", view.regions, "Each region's effects, from the largest direct one.", columns, _MOST_ROWS)]


def _pathway_blocks(view: View) -> list[Block]:
    table = view.table("network").loc[(view.findings if len(view.findings) else view.leading).index]
    caption = "The confirmed pathways, from the largest." if len(view.findings) else "The best candidates."
    columns = ["mediator", "outcome", *SIZE, "a", "b", "q", "both_ways"]
    chooser = RegionChooser("network", sorted(view.regions.index))
    matrix = [MATRIX] if len(view.findings) else []
    return [CONNECTOME, *matrix, FLOW, chooser, shown("network", table, caption, columns, _MOST_ROWS)]


REGIONS = Section(
    "Where the task enters", _region_blocks, remarks=lambda view: [_RANKING] if view.has("network") else []
)
PATHWAYS = Section("Pathways between regions", _pathway_blocks, lambda view: view.has("network"), _pathway_remarks)
