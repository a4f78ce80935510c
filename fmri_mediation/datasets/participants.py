"""A table with one row a subject: traits to test, traits to adjust for, and families."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.choosing import with_missing
from fmri_mediation.datasets.coding import Coding, level_of
from fmri_mediation.datasets.columns import names_an_id, names_people
from fmri_mediation.datasets.text import Table, is_missing, read_table
from fmri_mediation.errors import InputError, counted, listed
from fmri_mediation.names import id_key, subject_label
from fmri_mediation.record.notes import Note
from fmri_mediation.series import Terms
from fmri_mediation.settings import Settings
from fmri_mediation.sources import Source

_CAPPED_AGE = "89+"
_USUAL_IDS = ("participant_id", "subject", "subject_id", "participant", "id")


@dataclass(frozen=True)
class Participants:
    """Everything is in the order of the subjects that were asked for, with NaN for what is unknown.

    Relatives share a number in ``families``. ``family_count`` is None if no families were named.
    """

    tested: list[Terms]
    adjusted: Terms
    families: Array
    notes: list[Note]
    family_count: int | None = None

    @classmethod
    def unknown(cls, count: int) -> "Participants":
        return cls([], Terms.none(count), np.arange(count), [])


def participants_in(path: Source, subjects: list[str], settings: Settings) -> Participants:
    """From a table with one row a subject. IDs match with or without ``sub-``, and in any order."""
    if not _compared_columns(settings):
        return Participants.unknown(len(subjects))
    table = read_table(path, (*_USUAL_IDS, *settings.test), with_index=True)
    compared = {table.column(name) for name in _compared_columns(settings)}
    rows = _rows_of(table, subjects, compared)
    table = with_missing(table, settings.missing, set(range(len(table.names))) - compared)
    return _participants(table, rows, subjects, settings, list(table.notes))


def traits_of_rows(table: Table, people: dict[str, Array], settings: Settings) -> Participants:
    """From a table of trials, in which all of a person's rows hold the same traits."""
    for name in _compared_columns(settings):
        labels = np.array(table.labels(table.column(name)), dtype=object)
        if varying := [person for person, rows in people.items() if len(set(labels[rows])) > 1]:
            raise InputError(
                f"{table.path}: {name} differs between the rows of {listed(varying, 3)}, so it is no trait of theirs. "
                "Give it one value in all of a person's rows, or give --participants."
            )
    return _participants(table, np.array([rows[0] for rows in people.values()]), list(people), settings, [])


def _compared_columns(settings: Settings) -> list[str]:
    if settings.adjust and not settings.test:
        raise InputError("--adjust holds columns fixed in the tests of --test. Give that too.")
    return [name for name in (*settings.test, *settings.adjust, settings.family) if name]


def _participants(
    table: Table, rows: Array, subjects: list[str], settings: Settings, notes: list[Note]
) -> Participants:
    """``rows`` holds each subject's row, or -1."""
    path = table.path
    test, adjust, family = settings.test, settings.adjust, settings.family
    listed_here = rows >= 0
    names = np.array(subjects, dtype=object)
    if not listed_here.all():
        fate = "They are left out of its tests" if test else "They count as unrelated"
        notes.append(
            Note(
                "unlisted-subjects",
                f"These subjects are not in {path.name}: {listed(names[~listed_here], 30)}. {fate}.",
            )
        )
    both = {table.column(name) for name in test} & {table.column(name) for name in adjust}
    if both:
        raise InputError(f"{path}: {table.names[both.pop()]} is given to both --test and --adjust. Choose one.")

    def terms_of(name: str) -> Terms:
        theirs = _uncapped(table.rows(rows[listed_here]), name, notes)
        if name in test:
            theirs = _without_lone_labels(theirs, name, settings, notes)
        terms = Coding.of([theirs], name, "covariate", notes, settings.categorical).terms(theirs)
        values = np.full((len(subjects), len(terms.names)), np.nan)
        values[listed_here] = terms.values
        gaps = listed_here & np.isnan(values).any(axis=1)
        if gaps.any():
            notes.append(
                Note(
                    "missing-trait",
                    f"These subjects have n/a for {name}, and are left out of tests with it: "
                    f"{listed(names[gaps], 30)}.",
                )
            )
        return Terms(values, terms.names)

    tested = [terms_of(name) for name in dict.fromkeys(test)]
    for name, terms in zip(dict.fromkeys(test), tested, strict=True):
        if len(np.unique(terms.values[~np.isnan(terms.values)])) < 2:
            raise InputError(f"{path}: {name} is the same for all these subjects, so it cannot be tested. Drop it.")
    adjusted = sum(map(terms_of, adjust), Terms.none(len(subjects)))
    families = np.arange(len(subjects)) if family is None else _families(table, family, rows, names, notes)
    return Participants(tested, adjusted, families, notes, int(families.max()) + 1 if family else None)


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


def _rows_of(table: Table, subjects: list[str], compared: set[int]) -> Array:
    """Each subject's row, or -1. The IDs are in none of the ``compared`` columns."""
    key = id_key if len(set(map(id_key, subjects))) == len(subjects) else subject_label
    labels = table.labels(_id_column(table, set(map(key, subjects)), key, compared))
    counts = Counter(map(key, labels))
    repeated = [subject for subject in subjects if counts[key(subject)] > 1]
    if repeated:
        raise InputError(f"{table.path}: several rows are for {listed(repeated)}. Give each subject one.")
    row_of = {key(label): row for row, label in enumerate(labels)}
    rows = np.array([row_of.get(key(subject), -1) for subject in subjects])
    if (rows < 0).all():
        raise InputError(
            f"{table.path}: its IDs ({listed(labels, 3)}) match none of the subjects ({listed(subjects, 3)}). Put them "
            "in a column called participant_id."
        )
    return rows


def _id_column(table: Table, wanted: set[str], key: Callable[[str], str], compared: set[int]) -> int:
    """participant_id; or else the first column, or one that is named like IDs, whichever holds most of the subjects.

    A program's own numbers for the rows would match subjects 1, 2, 3 by their position. They count only under a name
    for people, and only if no other column holds as many subjects.
    """
    if (named := table.find(_USUAL_IDS[0])) is not None:
        return named
    ranks = {}
    for column, name in enumerate(table.names):
        labels = table.labels(column)
        is_for_people = names_people(name)
        is_counter = _numbers_rows(labels, is_named=bool(name))
        if column not in compared and (is_for_people or ((column == 0 or names_an_id(name)) and not is_counter)):
            ranks[column] = (len(wanted.intersection(map(key, labels))), not is_counter, is_for_people)
    if not ranks:
        raise InputError(
            f"{table.path}: no column holds the subjects' IDs. Put them in a column called participant_id."
        )
    return max(ranks, key=ranks.__getitem__)


def _numbers_rows(labels: list[str], is_named: bool) -> bool:
    """1, 2, 3 and so on. R and pandas keep such numbers, with no name, when rows are dropped or sorted."""
    if not all(map(str.isdecimal, labels)):
        return False
    numbers = np.array(list(map(int, labels)))
    if is_named:
        return bool(numbers[0] <= 1 and (np.diff(numbers) == 1).all())
    return bool(numbers.min() <= len(numbers))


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
