"""What is told of differences: between people, sessions, questions, a treatment's labels and a moderator's levels."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from fmri_mediation.errors import counted, joined, listed
from fmri_mediation.record.facts import TermFacts
from fmri_mediation.record.findings import ANY, NAMES, OWN
from fmri_mediation.report.answer.told import Told, out_of, replication, some
from fmri_mediation.report.answer.voxels import voxel_changes
from fmri_mediation.report.wording import effect_name, full_name, judged, level_name, measured, number, term_name
from fmri_mediation.results.differences import clearest_first, leading_differences
from fmri_mediation.results.view import COMPARISON, LABELS, MODERATION, View

_MOST_TOLD = 3
#: The rows that give an effect's own value on each side of a difference, with a column ``side`` that names it.
Sides = Callable[[Any], pd.DataFrame]


def _of_same_effect(rows: pd.DataFrame, row: Any, names: list[str]) -> pd.DataFrame:
    for name in names:
        rows = rows[rows[name].isna() if pd.isna(getattr(row, name)) else rows[name] == getattr(row, name)]
    return rows


def _which(found: pd.DataFrame, name: Callable[[Any], str]) -> str:
    """The effects that differ: by name if they are few, and else by their number."""
    if len(found) <= _MOST_TOLD:
        return joined(f"the {name(row)}" for row in found.itertuples())
    counts = found["quantity"].str.replace("_alone", " alone").value_counts(sort=False)
    return f"{len(found):,} effects ({', '.join(f'{count:,} of {quantity}' for quantity, count in counts.items())})"


def _differing(
    title: str, opening: str, rows: pd.DataFrame, sides: Sides, name: Callable[[Any], str], verb: str = "differed by"
) -> Told:
    """``rows`` are the tests of a difference. If none passes, the best candidate is told."""
    tests = clearest_first(rows)
    found = tests[tests["detected"]]
    verdict = f"{opening}, we detected no difference in any of {counted(len(tests), 'effect')}."
    if len(found):
        verdict = f"{opening}, we detected a difference in {_which(found, name)}{replication(found)}."
    leading = leading_differences(tests) if len(found) else tests.head(1)
    lines, shown = [], []
    for place, row in enumerate(leading.itertuples()):
        own = sides(row).dropna(subset="estimate")
        size = (
            f"{verb} {measured(row)}" if pd.notna(row.estimate) else f"was tested for any difference ({measured(row)})"
        )
        values = joined(f"{number(each.estimate)} {each.side}" for each in own.itertuples())
        subject = f"The {name(row)}" if row.detected else f"The best candidate for a difference, the {name(row)},"
        lines.append(f"{subject} {size}: {judged(row)}." + (f" It was {values}." if values else ""))
        shown += [leading.iloc[[place]], own]
    table = pd.concat([tests[:0], *shown, found.drop(leading.index, errors="ignore")])
    return Told(
        title, verdict, lines[:_MOST_TOLD], table, len(tests) + len(table) - table.index.isin(tests.index).sum()
    )


def _opening(name: str, facts: TermFacts) -> str:
    """What a term compares, as the start of a sentence."""
    if len(facts.columns) > 1:
        return f"For the interaction {name}"
    if facts.role == ANY:
        return f"Between the labels of {name}"
    return f"For {facts.columns[0]} {facts.label} against {facts.reference}" if facts.label else f"With {name}"


def own_rows(view: View, row: Any) -> pd.DataFrame:
    """Each label's own value of the effect in a row of differences."""
    columns = view.differences[row.term][0].columns
    terms = [name for name, own in view.record.terms.items() if own.role == OWN and own.columns == columns]
    labels = {name: term_name(view, name) for name in terms}
    rows = _of_same_effect(view.all_findings[view.all_findings["term"].isin(labels)], row, NAMES[:-1])
    return rows.assign(side="for " + rows["term"].map(labels).astype("str"))


def differences(view: View) -> list[Told]:
    """One for each term of ``--test``."""
    told: list[Told] = []
    for name, (facts, rows) in view.differences.items():
        is_slope = facts.role != ANY and not facts.label and len(facts.columns) == 1
        verb = f"changed with each unit of {name} by" if is_slope else "differed by"
        opening = _opening(name, facts)
        one = _differing(
            f"The differences for {name}",
            opening,
            rows,
            lambda row: own_rows(view, row),
            lambda row: full_name(view, row),
            verb,
        )
        if in_voxels := voxel_changes(view, name):
            one = replace(one, verdict=f"{one.verdict} In the maps, {joined(in_voxels)}.")
        told.append(one)
    return told


def comparison(view: View) -> list[Told]:
    if not view.has("comparison"):
        return []
    first, second = view.record.settings["compare"]
    opening = f"For the question {first} against {second}"
    rows = view.asked(COMPARISON)
    told = _differing(
        "The differences between the questions", opening, rows, lambda _: rows[:0].assign(side=""), effect_name
    )
    return [replace(told, caveats=[note for note in view.record.all_notes if note.code == "shared-b"])]


def _by_level(view: View, kind: str) -> tuple[pd.DataFrame, Sides]:
    """The tests that compare the levels, which come last as a label may have their name; and each one's levels."""
    rows = view.asked(kind)
    tests = rows.groupby(NAMES[:3], dropna=False).tail(1)
    levels = rows.drop(tests.index)

    def sides(row: Any) -> pd.DataFrame:
        own = _of_same_effect(levels, row, NAMES[:3])
        return own.assign(side=[f"at {level_name(view, level)}" for level in own["level"]])

    return tests, sides


def _pair_by_pair(view: View) -> str:
    beyond = " but the signal that the brain shares" if view.record.shared_signal in ("regions", "whole brain") else ""
    return f"holds nothing fixed{beyond}, as in gPPI"


def moderation(view: View) -> list[Told]:
    if not view.has("moderation"):
        return []
    name = view.record.moderator
    tests, sides = _by_level(view, MODERATION)
    told = _differing(f"The differences with {name}", f"With {name}", tests, sides, effect_name)
    caveats = [f"An effect alone {_pair_by_pair(view)}."] * bool(told.rows["quantity"].str.endswith("_alone").any())
    if tests.loc[tests["quantity"] == "a", "p"].isna().all():
        caveats.append(f"The treatment does not vary within the levels of {name}, so they share one a.")
    return [replace(told, caveats=caveats)]


def changes(view: View) -> list[Told]:
    """A moderator in a network."""
    if "moderation" not in view.tables:
        return []
    name, tests = view.record.moderator, view.changing_pairs
    found = tests[tests["detected"]]
    told = _differing(
        f"The changes in b with {name}",
        f"With {name}",
        tests,
        _by_level(view, MODERATION)[1],
        lambda row: f"b of {row.mediator} with {row.outcome}",
    )
    verdict = f"With {name}, we detected a change in b in {out_of(len(found), len(tests), 'pair')} of regions"
    if found["estimate"].notna().any():
        verdict += f": it rose in {sum(found['estimate'] > 0):,} and fell in {sum(found['estimate'] < 0):,}"
    return [replace(told, verdict=f"{verdict}.", caveats=[f"The b that changes {_pair_by_pair(view)}."])]


def labels(view: View) -> list[Told]:
    if not view.has("labels"):
        return []
    record = view.record
    tests, sides = _by_level(view, LABELS)
    tests = tests[tests["quantity"] == "ab"]
    told = _differing(f"The pathways for each label of {record.treatment_column}", "", tests, sides, effect_name)
    found = clearest_first(tests[tests["detected"]])
    through = f", through {listed(dict.fromkeys(found['mediator']), _MOST_TOLD)}" if len(found) else ""
    verdict = (
        f"Over all {len(record.treatment_labels)} labels of {record.treatment_column}, we detected "
        f"{some(len(found), 'pathway')} to {view.outcome_in_words}{through}."
    )
    caveat = f"Each label is compared with {record.treatment_labels[0]}. All else here is about {view.treatment}."
    return [replace(told, verdict=verdict, caveats=[caveat])]
