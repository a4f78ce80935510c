"""How effects differ between people, between sessions, and between two questions."""

import pandas as pd

from fmri_mediation.report.answer.comparing import comparison, differences
from fmri_mediation.report.blocks import Block, Section
from fmri_mediation.report.figures.people import PEOPLE
from fmri_mediation.report.page_tables import of_findings
from fmri_mediation.results.view import View


def _blocks(view: View) -> list[Block]:
    rows = pd.concat([each.rows for each in differences(view) + comparison(view)])
    return [PEOPLE, of_findings(view, "differences", rows, "The detected differences, or else the best candidates.")]


SECTION = Section("Differences", _blocks, lambda view: bool(view.differences) or view.has("comparison"))
