"""The whole network: the pairs of regions that carry a pathway, and where the task enters."""

from fmri_mediation.report.answer.pathways import pairs
from fmri_mediation.report.blocks import Block, Section
from fmri_mediation.report.figures.connectome import CONNECTOME
from fmri_mediation.report.figures.network import FLOW, MATRIX, REGION_EFFECTS
from fmri_mediation.report.figures.surface import CORTEX
from fmri_mediation.report.page_tables import of_findings, shown
from fmri_mediation.results.view import TOTALS, View, verdicts

_MOST_REGIONS = 2000


def _region_blocks(view: View) -> list[Block]:
    table = view.regions
    for effect, rows in view.asked(TOTALS).set_index("outcome").groupby("quantity"):
        table = table.assign(**{f"{effect}_grade": verdicts(rows.reindex(table.index))})
    direct = ["direct", "q_direct", "direct_grade"] if view.has("network") else []
    columns = ["region", "anatomy", "network", "total", "q_total", "total_grade", *direct]
    return [REGION_EFFECTS, CORTEX, shown("regions", table, "Every region's effects.", columns, _MOST_REGIONS)]


def _pathway_blocks(view: View) -> list[Block]:
    if view.findings.empty:
        return [FLOW]
    return [
        FLOW,
        CONNECTOME,
        MATRIX,
        of_findings(view, "network", pairs(view)[0].rows, "The detected pathways, from the largest."),
    ]


REGIONS = Section("Where the task enters", _region_blocks)
PATHWAYS = Section("Pathways between regions", _pathway_blocks, lambda view: view.has("network"))
