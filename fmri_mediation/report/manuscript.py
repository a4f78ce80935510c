"""The table that a paper prints, and the results paragraph; also as files for Word and LaTeX."""

import io
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fmri_mediation.errors import counted
from fmri_mediation.record import layout
from fmri_mediation.record.record import NAME
from fmri_mediation.report import change_sentences, difference_sentences
from fmri_mediation.report.heading import sample_size
from fmri_mediation.report.wording import chance, named, number, sizes_in, span, verb, with_interval
from fmri_mediation.results.ranking import MOST_SHOWN, pathway_p
from fmri_mediation.results.view import View

FILES = (layout.LATEX, layout.WORD)
TOTALS = {"total": "c", "direct": "c′", "indirect": "c − c′"}
_ALL = "all mediators"
_COLUMNS = ["mediator", "path", "estimate", "se", "ci_low", "ci_high", "p", "q"]
_CAPTION = "Standardised effects. c is the total effect, and c′ the direct one. q is corrected over all pathways."
#: What LaTeX's text mode has no letter for.
_AS_MATHS = {"−": "$-$", "′": "$'$", "<": "$<$", ">": "$>$", "→": r"$\rightarrow$", "|": "$|$"}


def pathway_rows(view: View, pathways: pd.DataFrame) -> pd.DataFrame:
    """a, b and ab of some rows of the main table. What an earlier release did not store is missing."""

    def column(name: str) -> pd.Series:
        return pathways.get(name, pd.Series(np.nan, pathways.index))

    a, b, a_se, b_se = map(column, ("a", "b", "a_se", "b_se"))
    # One sample's a and b are independent. A cohort has the error of its subjects' products.
    ab_se = column("ab_se") if view.is_group else np.sqrt((a * b_se) ** 2 + (b * a_se) ** 2 + (a_se * b_se) ** 2)
    q = column("q_pooled" if view.is_graded else "q")
    each = {path: [f"{path}_se", f"{path}_ci_low", f"{path}_ci_high", f"p_{path}", "none"] for path in "ab"}
    parts = [[column(path), *map(column, names)] for path, names in each.items()]
    parts.append([column("ab"), ab_se, column("ci_low"), column("ci_high"), pathway_p(pathways), q])
    tables = [
        pd.DataFrame(dict(zip(_COLUMNS, [pathways["mediator"], path, *values], strict=True))).reset_index(drop=True)
        for path, values in zip(("a", "b", "ab"), parts, strict=True)
    ]
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def summary(view: View, mediators: Any = None) -> pd.DataFrame:
    """By default it holds all mediators if they are few, and else the leading ones."""
    pathways = view.about(mediators).leading
    if mediators is None and len(view.mediators) <= MOST_SHOWN:
        pathways = view.ranked
    tables = [pathway_rows(view, pathways)]
    if view.has("totals"):
        totals = view.table("totals")
        tables.append(totals.assign(mediator=_ALL, path=totals["effect"].map(TOTALS)).reindex(columns=_COLUMNS))
    return pd.concat(tables, ignore_index=True)


def _told(row: Any) -> str:
    """Such as "ab = 0.10, 95% CI 0.079 to 0.13, p < 0.001"."""
    parts = [f"{row.path} = {number(row.estimate)}"]
    if pd.notna(row.ci_low):
        parts.append(f"95% CI {span(row.ci_low, row.ci_high)}")
    parts += [chance(name, getattr(row, name)) for name in "pq" if pd.notna(getattr(row, name))]
    return ", ".join(parts)


def results_paragraph(view: View) -> str:
    """What ``check`` found is in the answer at the top of the page."""
    sentences = [f"The results rest on {sample_size(view.record)}.", *difference_sentences.verdict(view)]
    sentences += difference_sentences.details(view)
    if change_sentences.applies(view):
        sentences += [change_sentences.verdict(view), *change_sentences.entries(view)]
    totals = {row.path: _told(row) for row in summary(view).tail(len(TOTALS)).dropna(subset="estimate").itertuples()}
    if {"c", "c′"} <= totals.keys():
        sentences.append(
            f"We estimated the total effect of {view.treatment} on {view.outcome_in_words} ({totals['c']}), its "
            f"direct part ({totals['c′']}), and the part through the mediators ({totals['c − c′']})."
        )
    if view.is_network and view.regions["direct"].notna().any():
        first = next(view.regions.itertuples())
        direct = with_interval(first.direct, first.direct_ci_low, first.direct_ci_high)
        sentences.append(
            f"The direct effect of {view.treatment} was largest in {first.region}, at {direct}, with "
            f"{chance('q', first.q_direct)}."
        )
    if voxels := view.record.voxelwise:
        sentences.append(
            f"Of {voxels.tested:,} voxels, {voxels.discoveries or 'none'} passed {view.rate} (the smallest q was "
            f"{number(voxels.least_q)})."
        )
    count = len(view.findings)
    rate = "" if view.claim == "paper" else f" at {view.rate}"
    sentences.append(
        f"Of {counted(view.tested, 'pathway')}, {count or 'none'} {verb(max(count, 1), 'was', 'were')} "
        f"{view.found}{rate}."
    )
    told = view.leading if count else view.leading.head(1)
    for row in told.itertuples():
        a, b, ab = map(_told, pathway_rows(view, told.loc[[row.Index]]).itertuples())
        opening = "One passed" if count > 1 else "It passed" if count else "The best candidate passed"
        sentences.append(f"{opening} through {named(row)} ({a}; {b}; {ab}){_in_halves(view, row)}.")
    return " ".join(sentences)


def _in_halves(view: View, row: Any) -> str:
    if not row.is_found or not view.halves:
        return ""
    halves = view.table("estimates").query("mediator == @row.mediator")
    judged = "" if view.is_group else ", and replicated" if row.confirmed else ", and did not replicate"
    return f"{judged}; ab was {sizes_in(view, halves)}"


def _printed(view: View) -> pd.DataFrame:
    """The summary as text. A mediator is named once."""
    table = summary(view)

    def p_value(value: float) -> str:
        return chance("", value).strip(" =")

    columns = {
        "Mediator": table["mediator"].mask(table["mediator"].duplicated(), ""),
        "Path": table["path"],
        "Estimate": table["estimate"].map(number),
        "SE": table["se"].map(number, na_action="ignore"),
        "95% CI": [
            span(*ends) if pd.notna(ends[0]) else "" for ends in zip(table["ci_low"], table["ci_high"], strict=True)
        ],
        **{name: table[name].map(p_value, na_action="ignore") for name in "pq"},
    }
    return pd.DataFrame(columns).astype(object).fillna("")


def write_manuscript(view: View, folder: Path) -> None:
    table = _printed(view)
    (folder / layout.LATEX).write_text(_latex(table), encoding="utf-8", newline="")
    (folder / layout.WORD).write_bytes(_word(view, table))


def _latex(table: pd.DataFrame) -> str:
    styled = table.style.hide().format(escape="latex").format_index(escape="latex", axis=1)
    text = styled.to_latex(hrules=True, column_format="llrrrrr", caption=_CAPTION)
    return "% This table needs \\usepackage{booktabs}.\n" + text.translate(str.maketrans(_AS_MATHS))


def _word(view: View, table: pd.DataFrame) -> bytes:
    import docx

    def legal(text: str) -> str:
        return "".join(filter(str.isprintable, text))

    document = docx.Document()
    document.core_properties.author = NAME
    for heading, paragraph in (("Methods", view.record.methods), ("Results", results_paragraph(view))):
        document.add_heading(heading)
        document.add_paragraph(legal(paragraph))
    document.add_paragraph(_CAPTION, style="Caption")
    grid = document.add_table(0, table.shape[1], style="Table Grid")
    for row in [list(table), *table.to_numpy()]:
        for cell, text in zip(grid.add_row().cells, row, strict=True):
            cell.text = legal(text)
    document.add_heading("References")
    for reference in view.record.references:
        document.add_paragraph(reference)
    dated, undated = io.BytesIO(), io.BytesIO()
    document.save(dated)
    # Without the time of saving, a result that is drawn again has the same files.
    with zipfile.ZipFile(dated) as source, zipfile.ZipFile(undated, "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)
    return undated.getvalue()
