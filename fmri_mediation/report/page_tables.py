"""The page's tables: which rows and columns of each file it shows, and how."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.record.columns import describe
from fmri_mediation.report.view import PEAK, View
from fmri_mediation.report.wording import number, whole

_MOST_ROWS = 300
#: The subjects' table is also the list of their pages, so it is whole up to this many.
_MOST_SUBJECTS = 5000
_MOST_RUNS_PAIRED = 4
_SIZE = ["ab", "ci_low", "ci_high"]
_FLAGS = ["overlaps_outcome", "motion_like", "outside_brain", "one_at_a_time", "merged"]
_WHOLE_NUMBERS = (*PEAK, "percent_mediated")
_SHARES = ("share", "share_low", "share_high", "probability", "selection_frequency")
#: On the page, one heading means one thing in every table.
_HEADINGS = {("pathways", "ab"): "penalised ab", ("pathways", "refit_ab"): "ab"}


@dataclass(frozen=True)
class Cell:
    """``value`` is the number that it sorts by."""

    text: str
    value: float | None = None
    link: str | None = None


@dataclass(frozen=True)
class Table:
    """``columns`` gives each heading's meaning. ``hidden`` rows are only in the file."""

    file: str | None
    columns: dict[str, str]
    rows: list[list[Cell]]
    hidden: int = 0


def cell(value: Any, column: str = "") -> Cell:
    if isinstance(value, bool | np.bool_):
        return Cell("yes" if value else "no", float(value))
    if isinstance(value, str) or pd.isna(value):
        return Cell(value if isinstance(value, str) else "n/a")
    if column in _SHARES:
        return Cell(f"{value:.2f}", float(value))
    is_whole = isinstance(value, int | np.integer) or column in _WHOLE_NUMBERS
    return Cell(whole(value) if is_whole else number(value, 3), float(value) + 0.0)


def _says_something(table: pd.DataFrame, column: str) -> bool:
    if column not in table or table[column].isna().all():
        return False
    if column in _FLAGS:
        return bool(table[column].eq(True).any())
    return column != "run" or table[column].nunique() > 1


def shown(name: str, table: pd.DataFrame, columns: list[str] | None = None, most: int = _MOST_ROWS) -> Table:
    columns = [column for column in columns or table.columns if _says_something(table, column)]
    meanings = {}
    for column in columns:
        meaning = describe(name, column)
        heading = _HEADINGS.get((name, column), column.replace("_", " "))
        meanings[heading] = meaning.text + (f" Units: {meaning.units}." if meaning.units else "")
    values = table[columns].head(most).itertuples(index=False) if columns else ()
    rows = [[cell(value, column) for value, column in zip(row, columns, strict=True)] for row in values]
    return Table(f"{name}.tsv", meanings, rows, max(len(table) - most, 0))


def _in_ranked_order(table: pd.DataFrame, view: View) -> pd.DataFrame:
    if table.empty:
        return table
    rank = pd.Series(np.arange(len(view.ranked)), view.ranked["mediator"])
    return table.sort_values("mediator", key=lambda names: names.map(rank), kind="stable")


def _selected(view: View) -> pd.DataFrame:
    table = view.headline("pathways")
    return (
        _in_ranked_order(table[table.groupby("mediator")["selected"].transform("any")], view) if len(table) else table
    )


def _pairs(view: View) -> pd.DataFrame:
    """Many pairs of runs are shown by their means."""
    table = view.table("replicability")
    if len(view.runs) <= _MOST_RUNS_PAIRED or table.empty:
        return table
    return table.drop(columns=["l2_p", "jaccard_p"]).groupby("method", sort=False).mean(numeric_only=True).reset_index()


def _main_columns(view: View) -> tuple[list[str], list[str]]:
    """For the findings, and for all mediators."""
    if view.is_group:
        first = ["mediator", *_SIZE, "a", "b", "q", "trace", "share", "share_low", "share_high", "ab_alone", "p_alone"]
        everything = ["mediator", "confirmed", *_SIZE, "a", "b", "q", "p_a", "p_b", "share", "ab_alone", "p_alone"]
        return [*first, "ab_original", "confounding_r2", "region"], [*everything, "ab_sd", "icc", *_FLAGS]
    first = ["mediator", "evidence" if view.is_graded else "confirmed", *_SIZE, "a", "b", "q_pooled", "q"]
    further = ["p_a", "p_b", "ab_alone", "p_alone"]
    return [*first, "ab_original", "confounding_r2", *PEAK, "region"], [*first, *further, *_FLAGS, "region"]


def page_tables(view: View, subject_links: dict[str, str]) -> dict[str, Table]:
    """By their ids on the page. A table with no rows is not shown."""
    of_findings, of_all = _main_columns(view)
    effects = [f"{effect}{end}" for effect in ("total", "direct", "indirect") for end in ("", "_ci_low", "_ci_high")]
    refits = ["selected", "selection_frequency", "ab", "refit_ab", "ci_low", "ci_high", "percent_mediated"]
    columns = {
        "totals": None,
        "clusters": None,
        "voxelwise_clusters": None,
        "effects": ["method", "run", "n_selected", *effects, "percent_mediated"],
        "checks": ["variant", "mediator", *_SIZE, "detected", "keeps_size", "matched", "map_match", "merged"],
        "direction": None,
    }
    tables = {name: shown(name, view.table(name), each) for name, each in columns.items()}
    measures = ["l2_difference", "l2_chance", "l2_p", "jaccard", "jaccard_chance", "jaccard_p"]
    compared = ["method", "level", "run_1", "run_2", *measures]
    slopes = [
        "mediator",
        "term",
        "slope",
        "ci_low",
        "ci_high",
        "p",
        "q",
        "slope_a",
        "q_a",
        "slope_b",
        "q_b",
        "subjects",
    ]
    return tables | {
        "replicability": shown("replicability", _pairs(view), compared),
        "confirmed": shown(view.main_table, view.findings, of_findings),
        view.main_table: shown(view.main_table, view.ranked, of_all),
        "pathways": shown("pathways", _selected(view), ["mediator", "run", "half", *refits]),
        "moderators": shown("moderators", _in_ranked_order(view.table("moderators"), view), slopes),
        "comparison": shown("comparison", _in_ranked_order(view.table("comparison"), view)),
        "subjects": _subjects(view, subject_links),
    }


def _subjects(view: View, links: dict[str, str]) -> Table:
    """Each subject's estimates of the first pathway, with a link to their own results."""
    if not view.is_group:
        return Table(None, {}, [])
    table = view.table("subjects")
    own = table[table["mediator"] == view.leading["mediator"].iloc[0]]
    listing = shown("subjects", own, ["subject", "a", "b", "ab", "probability", "outlier"], _MOST_SUBJECTS)
    for row in listing.rows:
        row[0] = Cell(row[0].text, link=links.get(row[0].text))
    return listing
