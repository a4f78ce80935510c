"""In words: where a moderator changes the coupling in a network."""

import pandas as pd

from fmri_mediation.errors import joined
from fmri_mediation.report.wording import chance, number, with_interval
from fmri_mediation.results.view import View

_MOST_TOLD = 3


def applies(view: View) -> bool:
    return view.is_network and "moderation" in view.tables


def which_b(view: View) -> str:
    """How a pair's b differs from that of a pathway."""
    beyond = " but the signal that the brain shares" if view.record.shared_signal in ("regions", "whole brain") else ""
    return f"holds nothing fixed{beyond}, as in gPPI, while the b of a pathway holds all other regions fixed"


def passing(view: View) -> pd.DataFrame:
    pairs = view.changing_pairs
    return pairs[pairs["q_b"] <= view.record.fdr]


def verdict(view: View) -> str:
    found, tested = passing(view), len(view.changing_pairs)
    if found.empty:
        return f"With {view.record.moderator}, b was not shown to change in any of {tested:,} pairs of regions."
    signs = f": it rises in {sum(found['b'] > 0):,} and falls in {sum(found['b'] < 0):,}" if found["b"].any() else ""
    return f"With {view.record.moderator}, b changes in {len(found):,} of {tested:,} pairs of regions{signs}."


def entries(view: View) -> list[str]:
    table = view.pairs_by_level
    lines = []
    for row in passing(view).head(_MOST_TOLD).itertuples():
        levels = table[(table["mediator"] == row.mediator) & (table["outcome"] == row.outcome)].iloc[:-1]
        sizes = joined(f"{number(each.b)} at {each.level}" for each in levels.itertuples())
        change = f", a change of {with_interval(row.b, row.b_ci_low, row.b_ci_high)}" if pd.notna(row.b) else ""
        lines.append(f"{row.mediator} with {row.outcome}: b is {sizes}{change}, {chance('q', row.q_b)}.")
    return lines
