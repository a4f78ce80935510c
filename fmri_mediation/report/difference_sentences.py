"""What ``--test`` found, in the sentences with which the answer and the results paragraph open."""

from typing import Any

import pandas as pd

from fmri_mediation.errors import counted, joined
from fmri_mediation.record.facts import TermFacts
from fmri_mediation.record.findings import ANY, DIFFERENCE, MEAN, NAMES, OWN
from fmri_mediation.report.wording import chance, effect_name, number, with_interval
from fmri_mediation.results.differences import PATHS, clearest_first, leading_differences
from fmri_mediation.results.view import View

#: The answer gives the numbers of this many differences of each term.
_MOST_TOLD = 3


def _opening(name: str, facts: TermFacts) -> str:
    """What a term compares, as the start of a sentence."""
    if facts.role == ANY:
        return f"Between the labels of {name}" if len(facts.columns) == 1 else f"With the interaction {name}"
    if facts.label:
        return f"For {facts.columns[0]} {facts.label}, compared with {facts.reference}"
    if len(facts.columns) > 1:
        return f"With the interaction {name}"
    return f"For each standard deviation ({number(facts.step)}) of {name}" if facts.step else f"For each unit of {name}"


def _change(row: Any, facts: TermFacts) -> str:
    if pd.isna(row.estimate):
        return f"{effect_name(row)} differs"
    size = number(abs(row.estimate) * (facts.step or 1))
    return f"{effect_name(row)} is {'higher' if row.estimate > 0 else 'lower'} by {size}"


def verdict(view: View) -> list[str]:
    """For each term, the clearest a, b and ab that differ. The terms with a finding come first."""
    found, not_found = [], []
    for name, (facts, rows) in view.differences.items():
        detected = clearest_first(rows[rows["detected"]])
        paths = detected[detected["quantity"].isin(PATHS)]
        told = (paths if len(paths) else detected).drop_duplicates("quantity").sort_values("quantity", key=_in_order)
        changes = [_change(row, facts) for row in told.itertuples()] + voxel_changes(view, name)
        if not changes:
            not_found.append(f"{_opening(name, facts)}, no a, b or ab was shown to differ.")
            continue
        others = len(detected) - len(told)
        further = f"; {counted(others, 'other effect differs', 'other effects differ')} too" if others else ""
        found.append(f"{_opening(name, facts)}, {joined(changes)}{further}.")
    return found + not_found


def _in_order(quantities: pd.Series) -> pd.Series:
    return quantities.map({path: place for place, path in enumerate(PATHS)})


def voxel_differences(view: View) -> pd.DataFrame:
    """What passes in each map of a difference between people, between sessions, or between a moderator's levels."""
    table = view.table("voxelwise_tests")
    if table.empty:
        return table
    table = table if "level" in table else table.assign(level=None)
    return table[(table["term"] != MEAN) | (table["level"] == DIFFERENCE)].dropna(subset="q")


def voxel_changes(view: View, term: str) -> list[str]:
    changes = []
    table = voxel_differences(view)
    has_sign = term != MEAN and view.differences[term][0].role != ANY
    for row in table[table["term"] == term].itertuples() if len(table) else ():
        name = f"the change in {row.quantity}" if row.level == DIFFERENCE and term != MEAN else row.quantity
        counts = {"is higher": row.higher, "is lower": row.voxels - row.higher} if has_sign else {"differs": row.voxels}
        changes += [f"{name} {how} in {counted(count, view.record.location)}" for how, count in counts.items() if count]
        if row.clusters > 0:
            changes.append(f"{name} differs in {counted(int(row.clusters), 'cluster')}")
    return changes


def own_rows(view: View, row: Any) -> pd.DataFrame:
    """Each label's own value of the effect in a row of differences."""
    columns = view.differences[row.term][0].columns
    labels = {name: own.label for name, own in view.record.terms.items() if own.role == OWN and own.columns == columns}
    rows = view.all_findings[view.all_findings["term"].isin(labels)]
    for name in NAMES[:-1]:
        rows = rows[rows[name].isna() if pd.isna(getattr(row, name)) else rows[name] == getattr(row, name)]
    return rows.assign(label=rows["term"].map(labels))


def details(view: View) -> list[str]:
    """The numbers of each term's leading differences, or of its best candidate."""
    sentences = []
    for name, (facts, rows) in view.differences.items():
        leading = leading_differences(rows)
        for row in leading.head(_MOST_TOLD if leading["detected"].any() else 1).itertuples():
            size = "differs" if row.detected else "may differ"
            if pd.notna(row.estimate):
                scale = facts.step or 1
                size = f"differs by {with_interval(scale * row.estimate, scale * row.ci_low, scale * row.ci_high)}"
            own = joined(
                f"{number(each.estimate)} for {each.label}"
                for each in own_rows(view, row).dropna(subset="estimate").itertuples()
            )
            sentences.append(
                f"{_opening(name, facts)}, {'' if row.detected else 'the best candidate is not detected: '}"
                f"{effect_name(row)} {size}, {chance('q', row.q)}." + (f" It is {own}." if own else "")
            )
    return sentences
