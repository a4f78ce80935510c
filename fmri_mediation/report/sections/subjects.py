"""A cohort's subjects: each one's estimate of the first pathway, with a link to their own results."""

from fmri_mediation.report.blocks import Block, Items, Section
from fmri_mediation.report.page_tables import Cell, shown
from fmri_mediation.report.view import View

#: The table is also the list of the subjects' pages, so it is whole up to this many.
_MOST_SUBJECTS = 5000


def _blocks(view: View) -> list[Block]:
    lead = view.leading["mediator"].iloc[0]
    table = view.table("subjects")
    effects = ["b_own", "ab_own"] if "b_own" in table else ["b", "ab"]
    columns = ["subject", "a", *effects, "probability", "outlier"]
    listing = shown(
        "subjects", table[table["mediator"] == lead], f"Each subject's pathway through {lead}.", columns, _MOST_SUBJECTS
    )
    for row in listing.rows:
        row[0] = Cell(row[0].text, link=view.subject_links.get(row[0].text))
    failed = [f"{subject} could not be analysed: {cause}" for subject, cause in view.record.failed.items()]
    return [listing, Items("failed", failed)]


SECTION = Section("Subjects", _blocks, lambda view: view.is_group)
