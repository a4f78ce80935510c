"""A cohort's subjects: each one's estimate of the first pathway, with a link to their own results."""

import numpy as np

from fmri_mediation.report.blocks import Block, Items, Prose, Section
from fmri_mediation.report.figures.lettering import wrapped
from fmri_mediation.report.figures.sheet import GREY, Chart, Drawn, Look
from fmri_mediation.report.page_tables import Cell, shown
from fmri_mediation.report.wording import number
from fmri_mediation.results.view import View

#: The table is also the list of the subjects' pages, so it is whole up to this many.
_MOST_SUBJECTS = 5000
_PROBABILITY = "One subject's data say little, so the probability that they have the pathway draws on the others too."
_OWN_PAGES = (
    "A subject's own page uses their data alone, in their own standard deviations. Its ab therefore differs, and it "
    "may find no pathway in someone who probably has one."
)


def _slopes(view: View, look: Look) -> Drawn:
    lead = view.leading.iloc[0]
    own = view.table("subjects").query("mediator == @lead.mediator")
    roles = {"treatment": view.treatment, "mediator": lead["mediator"], "outcome": view.outcome}
    names = [f"{wrapped(look.name(name, role), 22, 2)} (SD)" for role, name in roles.items()]
    ends = np.array([-1.0, 1.0])
    axes = look.panels(2.9, 2, 2)
    for place, (ax, path) in enumerate(zip(axes, "ab", strict=True)):
        slopes = own[path].dropna()
        each = ax.plot(ends, np.outer(ends, slopes), color=GREY, alpha=0.45, linewidth=0.6)
        mean = ax.plot(ends, lead[path] * ends, color=look.colour(1), linewidth=2.5)
        ax.set(title=f"{path} = {number(lead[path])}", xlabel=names[place], ylabel=names[place + 1], xticks=[-1, 0, 1])
    look.legend(axes[1], [(each[0], "each subject"), (mean[0], "mean")], 2)
    caption = f"Each subject's two slopes for the pathway through {lead['mediator']}, drawn through their own means."
    return look.drawn(axes[0], caption, "Lines for each subject's a and b, with their mean.")


def _blocks(view: View) -> list[Block]:
    lead = view.leading["mediator"].iloc[0]
    table = view.table("subjects")
    columns = ["subject", "a", "b", "ab", "probability", "outlier"]
    listing = shown(
        "subjects", table[table["mediator"] == lead], f"Each subject's pathway through {lead}.", columns, _MOST_SUBJECTS
    )
    for row in listing.rows:
        row[0] = Cell(row[0].text, link=view.subject_links.get(row[0].text), id=f"subject-{row[0].text}")
    failed = [f"{subject} could not be analysed: {cause}" for subject, cause in view.record.failed.items()]
    has_pages = view.record.command == "group"
    return [
        SLOPES,
        Prose("probability", [_PROBABILITY, _OWN_PAGES] if has_pages else [_PROBABILITY]),
        listing,
        Items("failed", failed),
    ]


SLOPES = Chart("slopes", _slopes, lambda view: view.is_group and len(view.leading) > 0, "it is not of a cohort")
SECTION = Section("Subjects", _blocks, lambda view: view.is_group)
