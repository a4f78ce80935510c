"""Where a moderator changes the coupling in a network."""

import pandas as pd

from fmri_mediation.report.blocks import Block, RegionChooser, Section
from fmri_mediation.report.change_sentences import applies, passing, which_b
from fmri_mediation.report.figures.network import draw_matrix
from fmri_mediation.report.figures.sheet import Chart, Drawn, Look
from fmri_mediation.report.page_tables import shown
from fmri_mediation.results.ranking import CANDIDATES
from fmri_mediation.results.view import View

_MOST_ROWS = 2000


def _matrix(view: View, look: Look) -> Drawn:
    found = passing(view)
    both = pd.concat([found, found.rename(columns={"mediator": "outcome", "outcome": "mediator"})])
    ax, ordered = draw_matrix(view, look, both.assign(value=both["b"].fillna(1)), "Change in b")
    ax.set(xlabel="", ylabel="")
    caption = f"The pairs whose b changes with {view.record.moderator}, at {view.rate}; the others are white.{ordered}"
    return look.drawn(ax, caption, "A matrix of the changes in coupling.")


def _blocks(view: View) -> list[Block]:
    found = passing(view)
    caption = (
        "The pairs whose b changes, from the clearest. b is that change." if len(found) else "The best candidates."
    )
    table = found if len(found) else view.changing_pairs.head(CANDIDATES)
    columns = ["mediator", "outcome", "b", "b_ci_low", "b_ci_high", "q_b"]
    chooser = RegionChooser("moderation", sorted(view.regions.index))
    return [MATRIX, chooser, shown("moderation", table, caption, columns, _MOST_ROWS)]


MATRIX = Chart(
    "changes",
    _matrix,
    lambda view: applies(view) and len(passing(view)) > 0,
    "it is no network in which b changes with a moderator",
    for_network=True,
)
SECTION = Section("Where the coupling changes", _blocks, applies, lambda view: [f"The b that changes {which_b(view)}."])
