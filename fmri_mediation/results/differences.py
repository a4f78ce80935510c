"""Which of the differences between people or sessions lead."""

import pandas as pd

from fmri_mediation.results.ranking import MOST_SHOWN

PATHS = ["a", "b", "ab"]


def without_repeats(rows: pd.DataFrame, is_network: bool) -> pd.DataFrame:
    """In a network, a region's total effect is its a."""
    return rows[rows["quantity"] != "total"] if is_network else rows


def clearest_first(rows: pd.DataFrame) -> pd.DataFrame:
    """Of some findings. Those that are detected come before all others."""
    tested = rows.dropna(subset="p")
    return tested.sort_values(["detected", "p"], ascending=[False, True], kind="stable")


def leading_differences(rows: pd.DataFrame) -> pd.DataFrame:
    """The clearest a, b and ab of each term take turns. A term with no finding has its best candidate for each."""
    ordered = clearest_first(rows[rows["quantity"].isin(PATHS) | rows["detected"]])
    turn = ordered.groupby(["term", "quantity"]).cumcount()
    has_finding = ordered.groupby("term")["detected"].transform("any")
    shown = ordered.assign(turn=turn)[ordered["detected"] | ((turn == 0) & ~has_finding)]
    return shown.sort_values(["detected", "turn"], ascending=[False, True], kind="stable").head(MOST_SHOWN)
