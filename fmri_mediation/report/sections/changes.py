"""Where a moderator changes the coupling in a network."""

import pandas as pd

from fmri_mediation.report.blocks import Block, Section
from fmri_mediation.report.figures.network import draw_matrix
from fmri_mediation.report.figures.sheet import Chart, Drawn, Look
from fmri_mediation.report.page_tables import of_findings
from fmri_mediation.results.ranking import CANDIDATES
from fmri_mediation.results.view import View


def _applies(view: View) -> bool:
    return view.is_network and "moderation" in view.tables


def _matrix(view: View, look: Look) -> Drawn:
    found = view.changing_pairs.query("detected")
    both = pd.concat([found, found.rename(columns={"mediator": "outcome", "outcome": "mediator"})])
    ax, ordered = draw_matrix(view, look, both.assign(value=both["estimate"].fillna(1)), "Change in b")
    ax.set(xlabel="", ylabel="")
    caption = f"The detected changes in b with {view.record.moderator}; other pairs are white.{ordered}"
    return look.drawn(ax, caption, "A matrix of the changes in coupling.")


def _blocks(view: View) -> list[Block]:
    found = view.changing_pairs.query("detected")
    if found.empty:
        return [of_findings(view, "moderation", view.changing_pairs.head(CANDIDATES), "The best candidates.")]
    return [MATRIX, of_findings(view, "moderation", found, "The detected changes in b, from the clearest.")]


MATRIX = Chart(
    "changes",
    _matrix,
    lambda view: _applies(view) and bool(view.changing_pairs["detected"].any()),
    "it is no network in which b changes with a moderator",
    for_network=True,
)
SECTION = Section("Where the coupling changes", _blocks, _applies)
