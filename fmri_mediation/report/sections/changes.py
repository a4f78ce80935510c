"""Where a moderator changes the coupling in a network."""

import pandas as pd

from fmri_mediation.errors import joined
from fmri_mediation.report.blocks import Block, RegionChooser, Section
from fmri_mediation.report.figures.network import draw_matrix
from fmri_mediation.report.figures.sheet import Chart, Drawn, Look
from fmri_mediation.report.page_tables import shown
from fmri_mediation.report.wording import chance, number, with_interval
from fmri_mediation.results.pairs import changing_pairs
from fmri_mediation.results.ranking import CANDIDATES
from fmri_mediation.results.view import View

_MOST_TOLD, _MOST_ROWS = 3, 2000


def applies(view: View) -> bool:
    return view.is_network and "moderation" in view.tables


def which_b(view: View) -> str:
    """How a pair's b differs from that of a pathway."""
    beyond = " but the signal that the brain shares" if view.record.shared_signal in ("regions", "whole brain") else ""
    return f"holds nothing fixed{beyond}, as in gPPI, while the b of a pathway holds all other regions fixed"


def _passing(view: View) -> pd.DataFrame:
    pairs = changing_pairs(view)
    return pairs[pairs["q_b"] <= view.record.fdr]


def verdict(view: View) -> str:
    found, tested = _passing(view), len(changing_pairs(view))
    if found.empty:
        return f"With {view.record.moderator}, b was not shown to change in any of {tested:,} pairs of regions."
    signs = f": it rises in {sum(found['b'] > 0):,} and falls in {sum(found['b'] < 0):,}" if found["b"].any() else ""
    return f"With {view.record.moderator}, b changes in {len(found):,} of {tested:,} pairs of regions{signs}."


def entries(view: View) -> list[str]:
    table = view.tables["moderation"]
    lines = []
    for row in _passing(view).head(_MOST_TOLD).itertuples():
        levels = table[(table["mediator"] == row.mediator) & (table["outcome"] == row.outcome)].iloc[:-1]
        sizes = joined(f"{number(each.b)} at {each.level}" for each in levels.itertuples())
        change = f", a change of {with_interval(row.b, row.b_ci_low, row.b_ci_high)}" if pd.notna(row.b) else ""
        lines.append(f"{row.mediator} with {row.outcome}: b is {sizes}{change}, {chance('q', row.q_b)}.")
    return lines


def _matrix(view: View, look: Look) -> Drawn:
    found = _passing(view)
    both = pd.concat([found, found.rename(columns={"mediator": "outcome", "outcome": "mediator"})])
    ax, ordered = draw_matrix(view, look, both.assign(value=both["b"].fillna(1)), "Change in b")
    ax.set(xlabel="", ylabel="")
    caption = f"The pairs whose b changes with {view.record.moderator}, at {view.rate}; the others are white.{ordered}"
    return look.drawn(ax, caption, "A matrix of the changes in coupling.")


def _blocks(view: View) -> list[Block]:
    found = _passing(view)
    caption = (
        "The pairs whose b changes, from the clearest. b is that change." if len(found) else "The best candidates."
    )
    table = found if len(found) else changing_pairs(view).head(CANDIDATES)
    columns = ["mediator", "outcome", "b", "b_ci_low", "b_ci_high", "q_b"]
    chooser = RegionChooser("moderation", sorted(view.regions.index))
    return [MATRIX, chooser, shown("moderation", table, caption, columns, _MOST_ROWS)]


MATRIX = Chart(
    "changes",
    _matrix,
    lambda view: applies(view) and len(_passing(view)) > 0,
    "it is no network in which b changes with a moderator",
    for_network=True,
)
SECTION = Section("Where the coupling changes", _blocks, applies, lambda view: [f"The b that changes {which_b(view)}."])
