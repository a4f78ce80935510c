"""A result's table as the page shows it."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.record.columns import Meaning, describe
from fmri_mediation.record.findings import NAMES
from fmri_mediation.report.wording import number, probability, share, whole, with_plain_names
from fmri_mediation.results.view import PEAK, View, verdicts

_MOST_ROWS = 300
#: The columns of an effect with its interval, and those that are shown only if they are true of some row.
SIZE = ["ab", "ci_low", "ci_high"]
FLAGS = ["overlaps_outcome", "motion_like", "outside_brain", "one_at_a_time", "merged"]
_WHOLE_NUMBERS = PEAK
_SHARES = (
    "share",
    "share_low",
    "share_high",
    "probability",
    "selection_frequency",
    "percent_mediated",
    "confounding_r2",
)
_CHANCES = re.compile(r"[pq](_\w+)?|\w+_[pq]")
#: On the page, one heading means one thing in every table.
_HEADINGS = {("pathways", "ab"): "penalised ab", ("pathways", "refit_ab"): "ab"}
_VERDICT = Meaning("Detected by all the data; or replicated, if two independent halves agree on it too.")


@dataclass(frozen=True)
class Cell:
    """``value`` is the number that it sorts by."""

    text: str
    value: float | None = None
    link: str | None = None
    id: str | None = None


@dataclass(frozen=True)
class PageTable:
    """``columns`` gives each heading's meaning. ``hidden`` rows are only in the file."""

    id: str
    caption: str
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
        return Cell(share(value / 100 if column == "percent_mediated" else value), float(value))
    if _CHANCES.fullmatch(column):
        return Cell(probability(value), float(value))
    is_whole = isinstance(value, int | np.integer) or column in _WHOLE_NUMBERS
    return Cell(whole(value) if is_whole else number(value), float(value) + 0.0)


def _says_something(table: pd.DataFrame, column: str) -> bool:
    if column not in table or table[column].isna().all():
        return False
    if column in FLAGS:
        return bool(table[column].eq(True).any())
    return column != "run" or table[column].nunique() > 1


def shown(
    name: str, table: pd.DataFrame, caption: str, columns: list[str] | None = None, most: int = _MOST_ROWS
) -> PageTable:
    """``name`` is that of the table's file."""
    columns = [column for column in columns or table.columns if _says_something(table, column)]
    meanings = {}
    for column in columns:
        # The view gives a subject's table the q of detection, as a cohort's has.
        meaning = (
            _VERDICT
            if column.endswith("grade")
            else describe("findings" if (name, column) == ("mediators", "q") else name, column)
        )
        heading = _HEADINGS.get((name, column), column.replace("_", " ").replace("grade", "verdict"))
        meanings[heading] = meaning.text + (f" Units: {meaning.units}." if meaning.units else "")
    values = table[columns].head(most).itertuples(index=False) if columns else ()
    rows = [[cell(value, column) for value, column in zip(row, columns, strict=True)] for row in values]
    return PageTable(name, caption, f"{name}.tsv", meanings, rows, max(len(table) - most, 0))


def of_findings(view: View, name: str, rows: pd.DataFrame, caption: str) -> PageTable:
    """``name`` is the table's own, on the page."""
    rows = with_plain_names(view, rows)
    grades = pd.Series(verdicts(rows)).where((rows["detected"] | rows["p"].notna()).to_numpy())
    names = [each for each in NAMES if each == "quantity" or rows[each].nunique(dropna=False) > 1 or each == "mediator"]
    columns = [*names, "estimate", "ci_low", "ci_high", "q", "grade"]
    return replace(shown("findings", rows.assign(grade=grades.to_numpy()), caption, columns), id=name)


def in_ranked_order(table: pd.DataFrame, view: View) -> pd.DataFrame:
    if table.empty:
        return table
    rank = pd.Series(np.arange(len(view.ranked)), view.ranked["mediator"])
    return table.sort_values("mediator", key=lambda names: names.map(rank), kind="stable")
