"""A cohort's subjects: each one's estimates, with a link to their own results."""

import numpy as np
import pandas as pd

from fmri_mediation.report.blocks import Block, Items, Prose, Section
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import GREY, Chart, Drawn, Look
from fmri_mediation.report.page_tables import Cell, PageTable, shown
from fmri_mediation.report.wording import names_of, number
from fmri_mediation.results.view import View

#: The table is also the list of the subjects' pages, so it is whole up to this many.
_MOST_SUBJECTS = 5000
_MOST_DRAWN = 3
_NO_PAGES = "The subjects have no pages of their own yet. `report` on the results folder draws them."
_PROBABILITY = "One subject's data say little, so the probability that they have the pathway draws on the others too."
_OWN_PAGES = (
    "A subject's own page uses their data alone, in their own standard deviations. Its ab therefore differs, and it "
    "may find no pathway in someone who probably has one."
)


def _own(view: View, mediator: str) -> pd.DataFrame:
    table = view.table("subjects")
    return table[table["mediator"] == mediator]


def _slopes(view: View, look: Look) -> Drawn:
    leading = view.leading.head(None if view.has_chosen else _MOST_DRAWN if len(view.findings) else 1)
    ends = np.array([-1.0, 1.0])
    axes = look.panels(0.4 + 2.4 * len(leading), 2 * len(leading), 2)
    for row, lead in enumerate(leading.itertuples()):
        own = _own(view, lead.mediator)
        roles = {"treatment": view.treatment, "mediator": lead.mediator, "outcome": view.outcome}
        names = [f"{wrapped(look.name(name, role), 22, 2)} (SD)" for role, name in roles.items()]
        for place, (ax, path) in enumerate(zip(axes[2 * row :], "ab", strict=False)):
            slope = getattr(lead, path)
            each = ax.plot(ends, np.outer(ends, own[path].dropna()), color=GREY, alpha=0.45, linewidth=0.6)
            mean = ax.plot(ends, slope * ends, color=look.colour(1), linewidth=2.5)
            ax.set(title=f"{path} = {number(slope)}", xlabel=names[place], ylabel=names[place + 1], xticks=[-1, 0, 1])
    look.legend(axes[1], [(each[0], "each subject"), (mean[0], "mean")], 2)
    caption = f"Each subject's own a and b for {names_of(leading)}, drawn through their means."
    return look.drawn(axes[0], caption, "Lines for each subject's a and b, with their mean.")


def _listing(view: View) -> PageTable:
    """Of the first pathway; or, in a network, of the first region's a."""
    lead = view.regions.index[0] if view.is_network else view.leading["mediator"].iloc[0]
    caption = f"Each subject's {'a of' if view.is_network else 'pathway through'} {lead}."
    own = _own(view, lead)
    listing = shown("subjects", own, caption, ["subject", "a", "b", "ab", "probability", "outlier"], _MOST_SUBJECTS)
    for row in listing.rows:
        row[0] = Cell(row[0].text, link=view.subject_links.get(row[0].text), id=f"subject-{row[0].text}")
    return listing


def _blocks(view: View) -> list[Block]:
    failed = [f"Subject {subject} could not be analysed: {cause}" for subject, cause in view.record.failed.items()]
    remarks = [] if view.is_network else [_PROBABILITY]
    if view.record.command == "group":
        remarks.append(_OWN_PAGES if view.subject_links else _NO_PAGES)
    return [SLOPES, Prose("probability", remarks), _listing(view), Items("failed", failed)]


SLOPES = Chart(
    "slopes",
    _slopes,
    lambda view: view.is_group and not view.is_network and len(view.leading) > 0,
    "it is not of a cohort",
)
SECTION = Section("Subjects", _blocks, lambda view: view.is_group, is_folded=True)
