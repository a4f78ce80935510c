"""Which rows of a table are each subject's, and which are each session's."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from fmri_mediation.arrays import Array
from fmri_mediation.datasets.columns import names_an_id, names_people
from fmri_mediation.datasets.text import Table, is_missing, read_table
from fmri_mediation.errors import InputError, listed
from fmri_mediation.names import id_key, subject_label
from fmri_mediation.series import SESSION
from fmri_mediation.sources import InMemory

USUAL_IDS = ("participant_id", "subject", "subject_id", "participant", "id")
SESSION_COLUMNS = (SESSION, "session_id")
#: Each subject's sessions, by their labels. A subject may have none.
Sessions = dict[str, list[str]]


def session_label(label: str) -> str:
    """Without BIDS's ``ses-``."""
    return label.removeprefix("ses-")


@dataclass(frozen=True)
class PeopleTable:
    """``rows`` holds each subject's, of which there may be none or several."""

    table: Table
    rows: dict[str, Array]

    @classmethod
    def by_ids(cls, table: Table, subjects: list[str], compared: set[int]) -> "PeopleTable":
        """IDs match with or without ``sub-``, and in any order. They are in none of the ``compared`` columns."""
        key = id_key if len(set(map(id_key, subjects))) == len(subjects) else subject_label
        labels = table.labels(_id_column(table, set(map(key, subjects)), key, compared))
        found = pd.Series(labels).groupby(list(map(key, labels))).indices
        if not found.keys() & set(map(key, subjects)):
            raise InputError(
                f"{table.path}: its IDs ({listed(labels, 3)}) match none of the subjects ({listed(subjects, 3)}). Put "
                "them in a column called participant_id."
            )
        return cls(table, {subject: found.get(key(subject), np.empty(0, int)) for subject in subjects})

    def by_session(self, sessions: Sessions) -> "PeopleTable | None":
        """With each of a subject's sessions in the place of that subject. It is None if the table names no sessions."""
        column = self.table.find(*SESSION_COLUMNS)
        if column is None or not any(sessions.values()):
            return None
        keys = np.array([id_key(session_label(label)) for label in self.table.labels(column)], dtype=object)
        rows = {
            f"{subject}, session {label}": self.rows[subject][keys[self.rows[subject]] == id_key(label)]
            for subject, labels in sessions.items()
            for label in labels
        }
        return PeopleTable(self.table, rows)

    def varying(self, name: str) -> list[str]:
        """Those whose rows disagree on a column. A blank cell agrees with all."""
        labels = self._labels(name)
        return [subject for subject, rows in self.rows.items() if len(set(labels[rows]) - {""}) > 1]

    def row_of_each(self, name: str) -> Array:
        """The first of each one's rows that has a value in this column, or else their first; -1 if they have none."""
        if varying := self.varying(name):
            raise InputError(
                f"{self.table.path}: {name} differs between the rows of {listed(varying, 3)}, so it is no trait of "
                "theirs. Give it one value in all of those rows. If it changes with the session, the data must have "
                "sessions, and the table a column called session."
            )
        is_filled = self._labels(name) != ""
        return np.array([rows[is_filled[rows].argmax()] if rows.size else -1 for rows in self.rows.values()])

    def _labels(self, name: str) -> Array:
        labels = self.table.labels(self.table.column(name))
        return np.array(
            [label if label.casefold() == "none" or not is_missing(label) else "" for label in labels], object
        )


def sessions_files(folders: list[Path], subjects: list[str]) -> list[Path]:
    """BIDS has one for the data set, or one for each subject."""
    for folder in folders:
        own = [folder / f"sub-{subject}" / f"sub-{subject}_sessions.tsv" for subject in subjects]
        for paths in (own, [folder / "sessions.tsv"]):
            if found := [path for path in paths if path.is_file()]:
                return found
    return []


def read_sessions(paths: list[Path]) -> Table:
    """As one table, with a column of the subjects."""
    tables = [read_table(path, SESSION_COLUMNS) for path in paths]
    if paths[0].name == "sessions.tsv":
        return tables[0]
    each = [
        pd.DataFrame(
            {name: table.labels(place) for place, name in enumerate(table.names)} | {USUAL_IDS[0]: path.parent.name}
        )
        for path, table in zip(paths, tables, strict=True)
    ]
    return read_table(InMemory("sessions.tsv", pd.concat(each, ignore_index=True)))


def _id_column(table: Table, wanted: set[str], key: Callable[[str], str], compared: set[int]) -> int:
    """participant_id; or else the index, or a column that is named like IDs, that holds most subjects; or the first.

    A program's own numbers for the rows would match subjects 1, 2, 3 by their position. They count only under a name
    for people, and only if no other column holds as many subjects.
    """
    if (named := table.find(USUAL_IDS[0])) is not None:
        return named
    ranks = {}
    for column, name in enumerate(table.names):
        labels = table.labels(column)
        is_for_people = names_people(name)
        is_counter = _numbers_rows(labels, is_named=bool(name))
        if column not in compared and (is_for_people or ((column == 0 or names_an_id(name)) and not is_counter)):
            found = len(wanted.intersection(map(key, labels)))
            ranks[column] = (bool(found) and names_an_id(name), found, not is_counter, is_for_people)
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
