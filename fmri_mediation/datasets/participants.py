"""What is known of a cohort's people: traits to test, traits to adjust for, and families."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.choosing import rows_with, wanted_values, with_missing
from fmri_mediation.datasets.coding import Coding, level_of
from fmri_mediation.datasets.people_rows import USUAL_IDS, PeopleTable, Sessions
from fmri_mediation.datasets.text import Table, is_missing, read_table
from fmri_mediation.errors import InputError, counted, listed
from fmri_mediation.names import folded, natural_order
from fmri_mediation.record.notes import Note
from fmri_mediation.series import SESSION, Terms
from fmri_mediation.settings import Settings
from fmri_mediation.sources import InMemory, Source

_CAPPED_AGE = "89+"
#: Sessions with such labels come first, though not by name.
_FIRST_SESSION = re.compile("pre|before|base", re.IGNORECASE)
#: Each label of a tested column is a question of its own.
_MOST_TESTED_LABELS = 40


@dataclass(frozen=True)
class Trait:
    """One column, with NaN for what is unknown. ``terms`` has one row a subject, or one for each of their sessions.

    ``levels`` is None for a number. Otherwise the terms are indicators of all levels but the first.
    """

    name: str
    terms: Terms
    levels: list[str] | None
    is_by_session: bool = False


@dataclass(frozen=True)
class Participants:
    """Everything is in the order of the subjects that were asked for.

    Each entry of ``tested`` is one trait, or two that interact. Relatives share a number in ``families``.
    ``family_count`` is None if no families were named.
    """

    families: Array
    tested: list[list[Trait]] = field(default_factory=list)
    adjusted: list[Trait] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    family_count: int | None = None

    @classmethod
    def unknown(cls, count: int) -> "Participants":
        return cls(np.arange(count))


def compared_columns(settings: Settings) -> list[str]:
    if settings.adjust and not settings.test:
        raise InputError("--adjust holds columns fixed in the tests of --test. Give that too.")
    if unclear := [each for each in settings.test if each.count("*") > 1 or not all(map(str.strip, each.split("*")))]:
        raise InputError(f"--test {unclear[0]} is neither one column nor two. Write an interaction as 'A*B'.")
    if both := set(map(folded, settings.tested_columns)) & set(map(folded, settings.adjust)):
        raise InputError(f"{both.pop()} is given to both --test and --adjust. Choose one.")
    return [name for name in (*settings.tested_columns, *settings.adjust, settings.family) if name]


def people_in(source: Source | Table, subjects: list[str], columns: list[str], settings: Settings) -> PeopleTable:
    """Of a table whose ``columns`` will be used."""
    table = source if isinstance(source, Table) else read_table(source, (*USUAL_IDS, *columns), with_index=True)
    used = {column for column in map(table.find, columns) if column is not None}
    people = PeopleTable.by_ids(table, subjects, used)
    own = [code for code in settings.missing if "=" not in code or table.find(code.rpartition("=")[0]) is not None]
    return replace(
        people, table=with_missing(table, settings.changed(missing=own), set(range(len(table.names))) - used)
    )


def chosen_subjects(people: PeopleTable, only: list[str]) -> list[str]:
    """Those who have the values of ``--only``."""
    is_chosen = np.ones(len(people.rows), dtype=bool)
    for name, values in wanted_values(only).items():
        is_chosen &= rows_with([people.table.rows(people.row_of_each(name))], name, values)[0]
    return [subject for subject, chosen in zip(people.rows, is_chosen, strict=True) if chosen]


def participants_of(tables: list[PeopleTable], sessions: Sessions, settings: Settings) -> Participants:
    """Each column comes from the first of the ``tables`` that has it."""
    notes: list[Note] = []
    traits = {
        name: _trait(name, tables, sessions, settings, notes) for name in (*settings.tested_columns, *settings.adjust)
    }
    questions = [tuple(map(str.strip, each.split("*"))) for each in settings.test]
    tested = [[traits[name] for name in names] for names in dict.fromkeys(questions)]
    people = Participants(np.arange(len(sessions)), tested, [traits[name] for name in settings.adjust], notes)
    if settings.family is None:
        return people
    source = _source_of(settings.family, tables)
    rows = source.row_of_each(settings.family)
    notes += _unlisted_notes(source, rows, "They count as unrelated") if not settings.test else []
    families = _families(source.table, settings.family, rows, np.array(list(sessions), dtype=object), notes)
    return replace(people, families=families, family_count=int(families.max()) + 1)


def _source_of(name: str, tables: list[PeopleTable]) -> PeopleTable:
    """If no table has the column, the first will say so."""
    return next((each for each in tables if each.table.find(name) is not None), tables[0])


def _unlisted_notes(source: PeopleTable, rows: Array, fate: str) -> list[Note]:
    unlisted = listed(np.array(list(source.rows), dtype=object)[rows < 0], 30)
    text = f"These subjects are not in {source.table.path.name}: {unlisted}. {fate}."
    return [Note("unlisted-subjects", text)] if unlisted else []


def session_trait(sessions: Sessions, reference: str | None, notes: list[Note]) -> Trait:
    labels = [label for own in sessions.values() for label in own]
    table = read_table(InMemory(SESSION, pd.DataFrame({SESSION: labels})))
    first = min(labels, key=lambda label: (not _FIRST_SESSION.match(label), natural_order(label)))
    coding = Coding.of([table], SESSION, "covariate", notes, [SESSION], reference or first)
    return Trait(SESSION, coding.terms(table), coding.levels, is_by_session=True)


def _trait(name: str, tables: list[PeopleTable], sessions: Sessions, settings: Settings, notes: list[Note]) -> Trait:
    is_tested = name in settings.tested_columns
    if folded(name) == SESSION and any(sessions.values()):
        trait, place = session_trait(sessions, settings.reference_of(name), notes), "The data"
    else:
        source = _source_of(name, tables)
        by_session = source.by_session(sessions) if source.varying(name) else None
        source = by_session or source
        rows = source.row_of_each(name)
        notes += _unlisted_notes(source, rows, "They are left out of its tests")
        table = _uncapped(source.table.rows(rows), name, notes)
        table = _without_lone_labels(table, name, settings, notes) if is_tested else table
        coding = Coding.of([table], name, "covariate", notes, settings.categorical, settings.reference_of(name))
        trait, place = Trait(coding.name, coding.terms(table), coding.levels, by_session is not None), str(table.path)
        gaps = (rows >= 0) & np.isnan(trait.terms.values).any(axis=1)
        if lacking := listed(np.array(list(source.rows), dtype=object)[gaps], 30):
            text = f"These subjects have n/a for {name}, and are left out of tests with it: {lacking}."
            notes.append(Note("missing-trait", text))
    values = trait.terms.values
    if is_tested and len(np.unique(values[~np.isnan(values)])) < 2:
        raise InputError(f"{place}: {name} is the same for all these subjects, so it cannot be tested. Drop it.")
    if is_tested and values.shape[1] >= _MOST_TESTED_LABELS:
        raise InputError(f"{place}: {name} has over {_MOST_TESTED_LABELS} labels to compare. Give it to --adjust.")
    return trait


def _uncapped(table: Table, name: str, notes: list[Note]) -> Table:
    """For privacy, BIDS long had ages over 88 written as 89+."""
    column = table.column(name)
    is_capped = table.cells[:, column] == _CAPPED_AGE
    if not is_capped.any():
        return table
    cells = table.cells.copy()
    cells[is_capped, column] = _CAPPED_AGE.removesuffix("+")
    notes.append(
        Note("capped-age", f"In {name}, {_CAPPED_AGE} counts as 89, for {counted(is_capped.sum(), 'subject')}.")
    )
    return replace(table, cells=cells)


def _without_lone_labels(table: Table, name: str, settings: Settings, notes: list[Note]) -> Table:
    """One subject shows nothing of how their group varies, so no difference from it has a valid error."""
    column = table.column(name)
    levels = Coding.of([table], name, "covariate", [], settings.categorical).levels
    if levels is None:
        return table
    labels = np.array(list(map(level_of, table.labels(column))), dtype=object)
    lone = [level for level in levels if np.sum(labels == level) == 1]
    if lone and len(levels) - len(lone) < 2:
        raise InputError(
            f"{table.path}: {name} cannot be tested, as only one subject has {listed(lone, 5)}. A group needs two "
            "subjects at least. Drop it from --test."
        )
    if lone:
        notes.append(
            Note("lone-label", f"Only one subject has {listed(lone)} for {name}, which therefore counts as n/a.")
        )
    return table.rows(np.where(np.isin(labels, lone), -1, np.arange(len(table))))


def _families(table: Table, column: str, rows: Array, subjects: Array, notes: list[Note]) -> Array:
    labels = table.labels(table.column(column))
    unknown = np.array([row < 0 or is_missing(labels[row]) for row in rows])
    if (unknown & (rows >= 0)).any():
        notes.append(
            Note(
                "missing-family",
                f"These subjects have n/a for {column}, and count as unrelated: "
                f"{listed(subjects[unknown & (rows >= 0)], 30)}.",
            )
        )
    keys = [f"alone {index}" if unknown[index] else f"family {labels[row]}" for index, row in enumerate(rows)]
    families = np.unique(keys, return_inverse=True)[1]
    if families.max() < 2:
        raise InputError(f"{table.path}: {column} names only {families.max() + 1} families. A test needs 3 or more.")
    return families
