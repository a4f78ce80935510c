"""Every mediator, and the total, direct and indirect effects."""

from fmri_mediation.report.blocks import Block, Section
from fmri_mediation.report.figures.diagram import PATH_DIAGRAM
from fmri_mediation.report.page_tables import FLAGS, SIZE, shown
from fmri_mediation.results.view import View


def _blocks(view: View) -> list[Block]:
    if view.is_group:
        columns = ["mediator", "confirmed", *SIZE, "a", "b", "q", "p_a", "p_b", "share", "ab_alone", "p_alone"]
        columns += ["ab_sd", "icc", *FLAGS]
    else:
        columns = ["mediator", "evidence" if view.is_graded else "confirmed", *SIZE, "a", "b", "q_pooled", "q"]
        columns += ["p_a", "p_b", "ab_alone", "p_alone", *FLAGS, "region"]
    tables: list[Block] = [
        shown(view.main_table, view.ranked, "All mediators. Click a heading to sort.", columns),
        shown("totals", view.table("totals"), "Total, direct and indirect effects, from all the data."),
        shown("clusters", view.table("clusters"), "The heaviest clusters of the leading maps, with their peaks in mm."),
    ]
    return [PATH_DIAGRAM, *tables]


SECTION = Section("All mediators and effects", _blocks, is_folded=True)
