"""How effects differ between people, between sessions, and between two questions."""

import pandas as pd

from fmri_mediation.errors import joined
from fmri_mediation.record.findings import ICC, NAMES
from fmri_mediation.report.blocks import Block, Section
from fmri_mediation.report.difference_sentences import own_rows
from fmri_mediation.report.figures.people import PEOPLE
from fmri_mediation.report.page_tables import in_ranked_order, shown
from fmri_mediation.report.wording import names_of, number, span
from fmri_mediation.results.differences import clearest_first, leading_differences
from fmri_mediation.results.view import ARROW, View

_NUMBERS = ["estimate", "ci_low", "ci_high", "p", "q", "detected"]


def _reliability_rows(view: View) -> pd.DataFrame:
    """Of the leading pathways."""
    rows = view.all_findings[view.all_findings["term"] == ICC].dropna(subset="estimate")
    names = rows["mediator"] + ARROW + rows["outcome"] if view.is_network else rows["mediator"]
    return rows[names.isin(view.leading["mediator"])]


def _reliability(view: View) -> list[str]:
    if not view.is_group or len(view.record.sessions) < 2:
        return []
    rows = _reliability_rows(view)
    lead = view.leading.iloc[0]
    rows = rows[rows["mediator"] == lead.get("source", lead["mediator"])].drop_duplicates("quantity")
    sizes = joined(
        f"{number(row.estimate)} ({span(row.ci_low, row.ci_high)}) for {row.quantity}" for row in rows.itertuples()
    )
    return [f"Between sessions, the pathway through {lead['mediator']} has an ICC of {sizes}."] if sizes else []


def _comparison(view: View) -> list[str]:
    if not view.has("comparison"):
        return []
    questions = joined(view.record.settings["compare"])
    differing = view.table("comparison").query("confirmed")
    sentences = [f"No pathway differs between {questions}, at {view.rate}."]
    if len(differing):
        sentences = [f"Within subjects, these pathways differ between {questions}: {names_of(differing)}."]
    sentences += [note for note in view.record.all_notes if note.code == "shared-b"]
    for term, table in view.table("comparison_moderators").groupby("term") if view.has("comparison_moderators") else ():
        found = names_of(table[table["confirmed"]]) or "no pathway"
        sentences.append(f"The difference between the questions goes with {term} for {found}, at {view.rate}.")
    return sentences


def _blocks(view: View) -> list[Block]:
    columns = [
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
    names = ("moderators", "comparison", "comparison_moderators")
    slopes, differences, slopes_of_differences = (in_ranked_order(view.table(name), view) for name in names)
    each = []
    for _, rows in view.differences.values():
        leading = leading_differences(rows)
        for place, row in enumerate(leading.itertuples()):
            each += [leading.iloc[[place]], own_rows(view, row)]
        each.append(clearest_first(rows[rows["detected"]].drop(leading.index, errors="ignore")))
    if view.is_group:
        each.append(_reliability_rows(view))
    caption = "The differences that are detected, or else the best candidates; and the leading pathways' reliability."
    return [
        PEOPLE,
        shown("findings", pd.concat([view.all_findings[:0], *each]), caption, [*NAMES, *_NUMBERS]),
        shown("moderators", slopes, "How each pathway changes with the tested columns.", columns),
        shown("comparison", differences, "The difference between the two questions, within subjects."),
        shown("comparison_moderators", slopes_of_differences, "How that difference changes with the columns.", columns),
    ]


SECTION = Section("Differences", _blocks, remarks=lambda view: _reliability(view) + _comparison(view))
