"""Every mediator, and the total, direct and indirect effects."""

from fmri_mediation.report import lookup
from fmri_mediation.report.blocks import Block, Section
from fmri_mediation.report.figures.diagram import PATH_DIAGRAM
from fmri_mediation.report.page_tables import FLAGS, SIZE, of_findings, shown
from fmri_mediation.results.view import TOTALS, View


def _blocks(view: View) -> list[Block]:
    columns = ["mediator", "grade", *SIZE, "a", "b", "q", "p_a", "p_b", "ab_alone", "p_alone"]
    columns += ["share", "ab_sd", "icc", *FLAGS] if view.is_group else [*FLAGS, "region"]
    tables: list[Block] = [
        shown(view.main_table, view.ranked, "All mediators.", columns),
        of_findings(view, "totals", view.asked(TOTALS), "The total effect and its parts."),
        shown("clusters", view.table("clusters"), "The heaviest clusters of the leading maps, with their peaks in mm."),
    ]
    return [PATH_DIAGRAM, *tables]


def _lookups(view: View) -> list[Block]:
    return [lookup.of_findings(view), *([lookup.of_subjects(view)] if view.is_group else [])]


LOOKUP = Section("Look anything up", _lookups)
SECTION = Section("All mediators and effects", _blocks, is_folded=True)
