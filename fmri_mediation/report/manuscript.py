"""What a paper prints of a result: its paragraphs and its tables."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.errors import counted
from fmri_mediation.record.findings import MEAN, NUMBERS
from fmri_mediation.report.answer import all_told, caveats, checked
from fmri_mediation.report.answer.pathways import of_mediators
from fmri_mediation.report.answer.planning import study_sizes
from fmri_mediation.report.answer.told import Told
from fmri_mediation.report.answer.voxels import detected_clusters
from fmri_mediation.report.heading import data_line
from fmri_mediation.report.wording import full_name, number, place, probability, span, term_name
from fmri_mediation.results.ranking import MOST_SHOWN
from fmri_mediation.results.view import TOTALS, View, peak_of, verdicts

_SYMBOLS = {"total": "c", "direct": "c′", "indirect": "c − c′"}
#: So many lines fit on one page, and so many letters on a line of the first column.
_MOST_LINES, _NAME_LETTERS = 44, 20
_KEY = "Effects are in standard deviations. q is the least false discovery rate at which an effect is detected."


@dataclass(frozen=True)
class Printed:
    """A table as text. Each column takes its share of the page's ``widths``."""

    caption: str
    cells: pd.DataFrame
    widths: tuple[float, ...]


def summary(view: View, mediators: Any = None) -> pd.DataFrame:
    """By default it holds all mediators if they are few, and else the leading ones."""
    pathways = view.ranked if mediators is None and len(view.mediators) <= MOST_SHOWN else view.about(mediators).leading
    rows = of_mediators(view, pathways)
    rows = rows.assign(mediator=pathways["mediator"].to_numpy()[rows["place"]], path=rows["quantity"])
    totals = view.asked(TOTALS)[: 0 if view.is_network else None]
    totals = totals.assign(mediator="all mediators", path=totals["quantity"].map(_SYMBOLS))
    return pd.concat([rows, totals], ignore_index=True)[["mediator", "path", *NUMBERS]]


def results_paragraphs(view: View) -> list[str]:
    """The answer in full, and then what else the methods say was done."""
    told = all_told(view)
    each = [" ".join([test.verdict, *test.lines]) for test in told]
    qualified = caveats.grave(view) + caveats.paragraphs(view, told, in_manuscript=True)
    further = caveats.each_alone(view) + caveats.selections(view)
    if view.has("checks"):
        further += checked.robustness(view) + checked.direction(view)
    further += study_sizes(view) if view.has("power") else []
    return [
        text for text in (f"{data_line(view)} {each[0]}", *each[1:], " ".join(qualified), " ".join(further)) if text
    ]


def _left_out(shown: int, everything: int, file: str) -> str:
    return f" It leaves out {counted(everything - shown, 'row')}, which {file} holds." if everything > shown else ""


def _of_findings(view: View, told: Told) -> Printed:
    def name(row: Any) -> str:
        return full_name(view, row) + ("" if row.term == MEAN else f" ({term_name(view, row.term)})")

    names = list(map(name, told.rows.head(_MOST_LINES).itertuples()))
    lines = np.cumsum([len(textwrap.wrap(each, _NAME_LETTERS)) for each in names])
    rows = told.rows.head(max(np.count_nonzero(lines <= _MOST_LINES), 1))
    cells = {
        "Effect": names[: len(rows)],
        "Estimate": rows["estimate"].map(number, na_action="ignore").to_numpy(),
        "SE": rows["se"].map(number, na_action="ignore").to_numpy(),
        "95% interval": [span(row.ci_low, row.ci_high) if pd.notna(row.ci_low) else "" for row in rows.itertuples()],
        **{column: rows[column].map(probability, na_action="ignore").to_numpy() for column in "pq"},
        "Verdict": pd.Series(verdicts(rows)).where(rows["detected"].to_numpy() | rows["p"].notna().to_numpy(), ""),
    }
    caption = f"{told.title}. {_KEY}{_left_out(len(rows), told.tested, 'findings.tsv')}"
    return Printed(caption, pd.DataFrame(cells).astype(object).fillna(""), (0.26, 0.11, 0.09, 0.19, 0.1, 0.1, 0.15))


def _of_clusters(view: View) -> Printed:
    rows = detected_clusters(view).head(_MOST_LINES)
    cells = {
        "Peak (mm)": [place(peak_of(row)) for row in rows.itertuples()],
        "Size": rows["voxels"].map("{:,}".format).to_numpy(),
        "ab at the peak": rows["peak_value"].map(number).to_numpy(),
        "Corrected p": rows["cluster_p"].map(probability).to_numpy(),
    }
    left_out = _left_out(len(rows), len(view.table("voxelwise_clusters")), "voxelwise_clusters.tsv")
    return Printed(
        f"The detected clusters, with their size in {view.record.location}s.{left_out}",
        pd.DataFrame(cells),
        (0.25,) * 4,
    )


def printed_tables(view: View) -> list[Printed]:
    """One for each test that has something to show."""
    tables = [_of_findings(view, told) for told in all_told(view) if len(told.rows)]
    return tables + ([_of_clusters(view)] if len(detected_clusters(view)) else [])
